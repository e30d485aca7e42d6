package sml

import (
	"fmt"
	"strings"
	"time"
)

// Context says who first ran an item, when and where. It is the agent's word:
// nothing attests it, and it never changes a verdict.
type Context struct {
	Time time.Time `json:"time"`
	// UID is the real user and PID the process, as the host numbers them.
	UID uint32 `json:"uid"`
	PID uint32 `json:"pid"`
	// Parent is the command name of the parent, which a process can set itself.
	Parent    Text   `json:"parent"`
	ParentPID uint32 `json:"parent_pid"`
	// Unit is the systemd unit, if there is one.
	Unit Text `json:"unit"`
	// Container is the container's ID or name, Runtime what made it, and Pod
	// the UID of its Kubernetes pod, as far as the cgroup tells.
	Container Text `json:"container,omitempty"`
	Runtime   Text `json:"runtime,omitempty"`
	Pod       Text `json:"pod,omitempty"`
	// Running says that the process was older than the agent. Time is then its start.
	Running bool `json:"running,omitempty"`
}

// String returns the context on one line that is safe to print.
func (c Context) String() string {
	parts := []string{c.Time.UTC().Format(time.RFC3339), fmt.Sprint("uid ", c.UID), fmt.Sprint("pid ", c.PID)}
	if c.Running {
		parts[0] = "running since " + parts[0]
	}
	labels := [...]string{"parent", "unit", "container", "runtime", "pod"}
	for i, text := range c.texts() {
		word := text.String()
		if strings.ContainsAny(word, ` ,"`) { // It must not pass for further fields.
			word = `"` + strings.ReplaceAll(word, `"`, `\x22`) + `"`
		}
		if word != "" {
			parts = append(parts, labels[i]+" "+word)
		}
	}
	return strings.Join(parts, ", ")
}

func (c *Context) texts() [5]*Text {
	return [...]*Text{&c.Parent, &c.Unit, &c.Container, &c.Runtime, &c.Pod}
}

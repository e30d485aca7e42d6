package sml

import "time"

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

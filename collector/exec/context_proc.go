//go:build linux

package exec

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"example.com/dendro/bpf"
	"example.com/dendro/sml"
)

// tick is the unit of the times in /proc, on every architecture.
const tick = 10 * time.Millisecond

// oldestContext returns the context of the holder that started first, or nil if
// all have ended.
func oldestContext(holders []holder, known map[string]*sml.Context) (oldest *sml.Context) {
	for _, h := range holders {
		who, ok := known[h.process]
		if !ok {
			who = processContext(h.process)
			known[h.process] = who
		}
		if who != nil && (oldest == nil || who.Time.Before(oldest.Time)) {
			oldest = who
		}
	}
	return oldest
}

// processContext reads a process's folder in /proc. It returns nil if the process has ended.
func processContext(process string) *sml.Context {
	read := func(path string) string {
		text, _ := os.ReadFile(filepath.Join(process, path)) // The text is then empty.
		return string(text)
	}
	// The command's name is in brackets, and may hold any byte. The start is field 22.
	stat, status := read("stat"), read("status")
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) < 20 {
		return nil
	}
	who := &sml.Context{Running: true}
	var started int64
	numbers := strings.Join([]string{filepath.Base(process), fields[1], fields[19], lineAfter(status, "Uid:")}, " ")
	if _, err := fmt.Sscan(numbers, &who.PID, &who.ParentPID, &started, &who.UID); err != nil {
		return nil
	}
	who.Time = wallTime(time.Duration(started) * tick)
	who.Parent = sml.Text(strings.TrimSuffix(read("../"+strconv.Itoa(int(who.ParentPID))+"/comm"), "\n"))
	locate(who, bpf.Cgroup{
		Names:   strings.FieldsFunc(lineAfter(read("cgroup"), "0::"), func(r rune) bool { return r == '/' }),
		OwnPIDs: len(strings.Fields(lineAfter(status, "NSpid:"))) > 1,
	})
	return who
}

// lineAfter returns the rest of the first line that starts with label.
func lineAfter(text, label string) string {
	_, rest, _ := strings.Cut("\n"+text, "\n"+label)
	rest, _, _ = strings.Cut(rest, "\n")
	return rest
}

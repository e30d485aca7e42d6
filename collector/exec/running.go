//go:build linux

package exec

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"example.com/dendro/sml"
)

// mapping is a file that a process has mapped executable.
type mapping struct {
	addresses, device, name string
	inode                   uint64
}

// parseMaps reads /proc/PID/maps.
func parseMaps(text string) (mappings []mapping) {
	for line := range strings.Lines(text) {
		// addresses permissions offset device inode name
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 6)
		if len(fields) < 6 || !strings.Contains(fields[1], "x") {
			continue
		}
		var start, end uint64
		_, err := fmt.Sscanf(fields[0], "%x-%x", &start, &end)
		inode, _ := strconv.ParseUint(fields[4], 10, 64)
		// Shared anonymous memory is shown as a deleted /dev/zero.
		if name := strings.TrimLeft(fields[5], " "); err == nil && inode != 0 && strings.HasPrefix(name, "/") && name != "/dev/zero (deleted)" {
			mappings = append(mappings, mapping{fmt.Sprintf("%x-%x", start, end), fields[3], name, inode})
		}
	}
	return mappings
}

// measureRunning measures the code of the processes that are running now.
func (c *Collector) measureRunning(proc string) {
	processes, _ := filepath.Glob(proc + "/[0-9]*") // The pattern is valid.
	// Processes are kept apart until here, because the first may end before it is read.
	holders := map[mapping][]holder{}
	var order []mapping
	hidden := 0
	for _, process := range processes {
		text, err := os.ReadFile(process + "/maps")
		if errors.Is(err, os.ErrPermission) {
			hidden++
		}
		for _, m := range parseMaps(string(text)) {
			h := holder{process, m.addresses}
			if m.addresses = ""; holders[m] == nil {
				order = append(order, m)
			}
			holders[m] = append(holders[m], h)
		}
	}
	if hidden > 0 {
		c.notice(sml.NoticeWeak, "some processes that were older than the agent could not be inspected; that needs CAP_SYS_PTRACE")
	}
	h, failed := newHasher(), make(chan func(), len(order))
	known := map[string]*sml.Context{}
	for _, m := range order {
		who := oldestContext(holders[m], known)
		h.hash(crypto.SHA256, func() (*found, error) { return findMapping(m, holders[m]) }, func(f hashed, err error) {
			if err == nil {
				c.emitHashed(who, f.exec(), sml.MethodLate, f, nil)
				return
			}
			failed <- func() {
				if f := (hashed{name: m.name, unlinked: true}); !c.witness.saw(m.inode, string(f.exec().Name)) {
					c.emitHashed(who, f.exec(), sml.MethodLate, f, err)
				}
			}
		})
	}
	h.wait()
	// A process that has ended meanwhile may be one that the hooks saw.
	c.Sync(context.Background())
	close(failed)
	for report := range failed {
		report()
	}
}

type holder struct{ process, addresses string }

// findMapping finds a mapped file through a process that still has it.
// map_files also leads to deleted files, but needs CAP_CHECKPOINT_RESTORE.
func findMapping(m mapping, holders []holder) (*found, error) {
	var paths []string
	for _, h := range holders {
		paths = append(paths, h.process+"/map_files/"+h.addresses, h.process+"/exe", h.process+"/root"+m.name)
	}
	for _, path := range append(paths, "/proc/1/root"+m.name) {
		if f, err := holdPath(path); err == nil && f.stat.Ino == m.inode {
			return f, nil
		} else if err == nil {
			f.close()
		}
	}
	return nil, errGone
}

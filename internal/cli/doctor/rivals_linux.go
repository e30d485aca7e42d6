package doctor

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"example.com/dendro/sml"
)

const (
	// keylimePCR is reset by Keylime's agent at every quote.
	keylimePCR = 16
	// maxComm is where the kernel cuts the name of a process.
	maxComm = 15
)

// keylimeAgents are the names of the programs, and of their units.
var keylimeAgents = []string{"keylime_agent", "keylime_push_model_agent"}

func (e *exam) checkRivals() Finding {
	chosen := e.registers
	if chosen == nil {
		chosen = e.config.PCRs
	}
	shared := len(chosen) == 0 || slices.Contains(chosen, keylimePCR) || slices.Contains(e.daemon.status.PCRs, keylimePCR)
	moveAway := "put `pcrs = [23]` in " + e.file + " and reboot"
	pid, err := keylimeProcess(os.DirFS(e.path("/proc")))
	enabled := slices.ContainsFunc(keylimeAgents, func(name string) bool {
		links, _ := fs.Glob(os.DirFS(e.root), "etc/systemd/system/*.wants/"+name+".service")
		return len(links) > 0
	})
	foreign, seen := e.daemon.notices[sml.NoticeForeign]
	switch {
	case shared && pid != "":
		return found(Fail, fmt.Sprintf("Keylime's agent (process %s) resets PCR 16 at every quote", pid), moveAway)
	case seen:
		return found(Fail, "earlier in this boot: "+string(foreign),
			"stop that program (`fuser -v /dev/tpm0 /dev/tpmrm0` may name it) or leave its PCR out of `pcrs`; verdicts fail until a reboot")
	case shared && enabled:
		return found(Warn, "Keylime's agent is enabled, and will reset PCR 16 once it runs", moveAway)
	case shared && err != nil:
		return found(Unknown, "cannot list the processes in "+e.path("/proc"), "mount proc there")
	case pid != "":
		return good("Keylime's agent (process %s) has PCR 16 to itself", pid)
	}
	return good("saw no sign of another user of the registers")
}

// keylimeProcess returns the id of a running agent, or "". The kernel names a
// script's process after the script, so this finds the Python agent too.
func keylimeProcess(proc fs.FS) (string, error) {
	entries, err := fs.ReadDir(proc, ".")
	for _, entry := range entries {
		if strings.Trim(entry.Name(), "0123456789") != "" {
			continue
		}
		// A process may end at any time.
		comm, _ := fs.ReadFile(proc, path.Join(entry.Name(), "comm"))
		if slices.ContainsFunc(keylimeAgents, func(name string) bool { return string(comm) == name[:min(len(name), maxComm)]+"\n" }) {
			return entry.Name(), nil
		}
	}
	return "", err
}

//go:build linux

package guest

import (
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest/internal/wire"
)

// nap is long enough to show in the guest's clocks, which learn of it in whole seconds.
const nap = 3 * time.Second

// Suspend suspends a guest with OneCPU to RAM, and returns when it has woken. The
// host wakes it: an alarm set in a slow guest could ring before the guest is asleep.
func (g *Guest) Suspend(t testing.TB) {
	t.Helper()
	var result Result
	woken := make(chan error, 1)
	go func() {
		woken <- call(g.machine, "Run", wire.Command{Args: []string{"sh", "-c", "echo mem >/sys/power/state"}}, &result, patience)
	}()
	Await(t, "the guest to fall asleep", func() bool { return len(woken) > 0 || g.monitor(t, "query-status") == "suspended" })
	if len(woken) == 0 {
		time.Sleep(nap)
		g.monitor(t, "system_wakeup")
	}
	check(t, <-woken)
	if result.Exit != 0 {
		t.Fatalf("suspend: exit %d\n%s", result.Exit, result.Stderr)
	}
}

// monitor gives QEMU a command, and returns the status in its reply, if any.
func (g *Guest) monitor(t testing.TB, command string) string {
	t.Helper()
	conn, err := net.Dial("unix", filepath.Join(g.dir, "monitor"))
	check(t, err)
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	var reply struct {
		Return *struct{ Status string }
		Error  *struct{ Desc string }
	}
	messages := json.NewDecoder(conn)
	for _, name := range []string{"qmp_capabilities", command} {
		_, err := fmt.Fprintf(conn, "{\"execute\": %q}\n", name)
		check(t, err)
		// The greeting and events are neither a result nor an error.
		for reply.Return = nil; reply.Return == nil; {
			check(t, messages.Decode(&reply))
			if reply.Error != nil {
				t.Fatalf("QEMU refused %s: %s", name, reply.Error.Desc)
			}
		}
	}
	return reply.Return.Status
}

//go:build e2e && linux

package e2e

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// The scenarios here start many programs.

func (s *stage) testQuotesUnderLoad(t *testing.T) {
	const quotes = 50
	// On the disk, so that IMA's log grows too.
	source := disk(t) + "/source"
	s.Put(t, source, 0o644, tiny("churn"))
	churn := s.Start(t, "actor", "churn", disk(t), source)
	t.Cleanup(func() { churn.Close() })
	sizes := map[uint64]bool{}
	for range quotes {
		sizes[s.look(t).Measurements] = true
	}
	result := churn.Wait(t)
	started, err := strconv.Atoi(strings.TrimSpace(string(result.Stdout)))
	if err != nil || len(sizes) < quotes/2 {
		t.Fatalf("the log had %d sizes in %d quotes, so there was no load: %s%s", len(sizes), quotes, result.Stdout, result.Stderr)
	}
	a := s.look(t)
	for i := range started {
		s.want(t, a, fmt.Sprintf("%s/%d", disk(t), i), version(tiny("churn"), i))
	}
}

// runMany runs distinct programs from four processes at once, and deletes each as it ends.
func (s *stage) runMany(t *testing.T, each int, mark string) (programs int) {
	s.Put(t, tmpfs(t)+"/source", 0o644, tiny(mark))
	s.Shell(t, `for i in 0 1 2 3; do actor many "$1" "$1/source" $((i * $2)) "$2" & all="$all $!"; done
		for pid in $all; do wait $pid; done`, tmpfs(t), decimal(each))
	return 4 * each
}

func (s *stage) testManyPrograms(t *testing.T) {
	programs := s.runMany(t, 500, "many")
	a := s.look(t)
	for i := range programs {
		s.wantFleeting(t, a, fmt.Sprintf("%s/%d", tmpfs(t), i), version(tiny("many"), i))
	}
	if lost := a.notices(sml.NoticeLost); len(lost) > 0 {
		t.Errorf("got the notices %q", lost)
	}
}

// testCrowd has tasks preempt each other inside the programs. No event may be
// lost for it, and the ring has room for all.
func (s *stage) testCrowd(t *testing.T) {
	name := tmpfs(t) + "/program"
	s.Put(t, name, 0o755, tiny(name))
	s.Shell(t, `for i in $(seq 16); do actor repeat 100 "$1" & all="$all $!"; done
		for pid in $all; do wait $pid; done`, name)
	if lost := s.look(t).notices(sml.NoticeLost); len(lost) > 0 {
		t.Errorf("got the notices %q", lost)
	}
}

func (s *stage) testTinyBuffer(t *testing.T) {
	s.daemon.stop(t)
	d := s.startDaemon(t, "--exec-buffer", "4096")

	d.Signal(t, syscall.SIGSTOP)
	programs := s.runMany(t, 50, "lost")
	d.Signal(t, syscall.SIGCONT)

	a := s.attest(t)
	failing := slices.ContainsFunc(a.Notices, func(n validator.Notice) bool { return n.Fails && string(n.Code) == string(sml.NoticeLost) })
	if a.OK || !failing || len(a.Tamper) > 0 {
		t.Errorf("got ok: %v, notices %+v and tamper %+v, want a verdict that fails for lost events", a.OK, a.Notices, a.Tamper)
	}
	missing, counted := 0, 0
	for i := range programs {
		if name := fmt.Sprintf("%s/%d", tmpfs(t), i); len(a.execs[name]) == 0 && !a.unhashed(name) {
			missing++
		}
	}
	for _, text := range a.notices(sml.NoticeLost) {
		n, _ := strconv.Atoi(strings.Fields(text)[0])
		counted += n
	}
	if missing == 0 || counted < missing {
		t.Errorf("%d programs are missing, and the notices count %d", missing, counted)
	}
}

package agent

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/dendro/internal/format/rundir"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

const quoteCommand = "tpm 0x158"

func TestRecordedBoot(t *testing.T) {
	for _, c := range []struct {
		locality, batch int
		pcrs            []int
		phase           string
		checkpoints     uint64
	}{
		{0, 0, []int{16, 23}, "tree", 1},
		{0, 1, []int{16, 23}, "linear", 480},
		{2, 10, []int{16, 20, 21, 22, 23}, "tree", 48},
		{2, 7, []int{16, 20, 21, 22, 23}, "linear", 69},
	} {
		t.Run(fmt.Sprintf("locality %d batch %d", c.locality, c.batch), func(t *testing.T) {
			r := newRig(t)
			r.atLocality(c.locality)
			r.config.Batch = c.batch
			r.measure(r.boot[1:]...)
			r.start()
			s, err := r.client.Status(t.Context())
			r.must(err)
			if !slices.Equal(s.PCRs, c.pcrs) || s.Phase != c.phase || s.Checkpoints != c.checkpoints {
				t.Errorf("got %+v, want %+v", s, c)
			}
			entries, err := imalog.Parse(r.read(r.config.IMALog))
			r.must(err)
			replayed, err := validator.Replay(entries, validator.ReplayOptions{})
			r.must(err)
			if v := r.want(true, 480, 1); v.LogRoot != replayed.LogRoot || s.InventoryRoot != replayed.InventoryRoot {
				t.Errorf("the agent's roots are not those of a replay")
			}
		})
	}
}

func TestLogAheadOfPCR(t *testing.T) {
	r := newRig(t)
	r.start()
	r.log(r.boot[1:100]...)
	r.must(r.tpm.PlayIMA(r.boot[1:50]...))
	r.want(true, 100, 1)
}

// Records arrive just before the TPM signs, and again just after.
func TestRecordsAroundTheQuote(t *testing.T) {
	r := newRig(t)
	last := ""
	r.config.inject = func(point string) error {
		if point == quoteCommand {
			r.measure(r.boot[1:4]...)
		} else if last == quoteCommand {
			r.measure(r.boot[4:9]...)
		}
		last = point
		return nil
	}
	r.start()
	r.want(true, 4, 1)
}

func TestManyQuotesUnderLoad(t *testing.T) {
	r := newRig(t)
	r.start()
	var clients, kernel sync.WaitGroup
	var done atomic.Bool
	kernel.Go(func() {
		for i := 0; !done.Load() && i < 3000; i++ {
			r.measure(et.Files(i, i+1)...)
		}
	})
	for range 8 {
		clients.Go(func() {
			for range 4 {
				if v, err := r.tryAttest(validator.Options{}); err != nil || !v.OK {
					t.Errorf("got %+v, %v", v, err)
				}
			}
		})
	}
	clients.Wait()
	done.Store(true)
	kernel.Wait()
}

func TestSlowClientStallsNothing(t *testing.T) {
	r := newRig(t)
	r.log(et.Files(0, 10000)...) // The evidence is far larger than a socket's buffer.
	r.start()
	conn, err := net.Dial("unix", filepath.Join(r.config.RunDir, rundir.Socket))
	r.must(err)
	defer conn.Close()
	_, err = io.WriteString(conn, "POST /v1/quote HTTP/1.1\r\nHost: x\r\nContent-Length: 14\r\n\r\n{\"nonce\":\"01\"}")
	r.must(err)
	_, err = conn.Read(make([]byte, 1))
	r.must(err)
	r.log(r.boot[1])
	r.settled(10002)
	r.want(true, 10002, 1)
}

func TestRestartContinues(t *testing.T) {
	r := newRig(t)
	r.config.Batch = 3
	r.start()
	key := r.key()
	for n := 1; n < 30; n += 7 {
		r.stop()
		r.measure(r.boot[n : n+7]...)
		r.start()
		r.want(true, n+7, 1)
	}
	if fmt.Sprint(key) != fmt.Sprint(r.key()) {
		t.Error("the key changed")
	}
}

func TestBreaksBeginAnEpoch(t *testing.T) {
	for name, c := range map[string]struct {
		act  func(*rig) error
		code sml.NoticeCode
	}{
		"suspend": {func(r *rig) error { return r.tpm.Suspend() }, sml.NoticeResumed},
		"reset":   {func(r *rig) error { return r.tpm.Reset(23) }, sml.NoticeForeign},
		"extend":  {func(r *rig) error { return r.tpm.Extend(16, [32]byte{1}) }, sml.NoticeForeign},
	} {
		for _, running := range []bool{true, false} {
			t.Run(fmt.Sprint(name, " running=", running), func(t *testing.T) {
				r := newRig(t)
				if r.start(); !running {
					r.stop()
				}
				if r.must(c.act(r)); !running {
					r.start()
				}
				r.want(c.code == sml.NoticeResumed, 2, 2, c.code)
			})
		}
	}
}

func TestRebootStartsANewLog(t *testing.T) {
	r := newRig(t)
	r.measure(r.boot[1:9]...)
	r.start()
	r.stop()
	r.must(r.tpm.Reboot())
	r.powerOn()
	r.start()
	r.want(true, 1, 1)
	old, err := sml.OpenReader(filepath.Join(r.config.RunDir, "previous"))
	r.must(err)
	defer old.Close()
	if size := old.Forest().Checkpoint.Size; size != 9 {
		t.Errorf("the earlier log has %d measurements, want 9", size)
	}
}

func TestMeasuringOutlastsTheTPM(t *testing.T) {
	r := newRig(t)
	var gone atomic.Bool
	r.config.inject = func(point string) error {
		if gone.Load() && strings.HasPrefix(point, "tpm") {
			return tpm.ErrUnavailable
		}
		return nil
	}
	r.start()
	gone.Store(true)
	r.measure(r.boot[1:20]...)
	r.until(func(s sml.Status) bool { return s.Measurements == 20 && s.Trouble != "" })
	if _, err := r.tryAttest(validator.Options{}); err == nil || !strings.Contains(err.Error(), "503") {
		t.Errorf("got %v, want a refusal", err)
	}
	gone.Store(false)
	r.settled(20)
	r.want(true, 20, 1)
}

func TestIdleAgentLeavesTheTPMAlone(t *testing.T) {
	r := newRig(t)
	var commands atomic.Int64
	r.config.inject = func(string) error { commands.Add(1); return nil }
	r.start()
	before := commands.Load()
	for range 3 {
		r.agent.follower.drain()
		r.agent.Status()
		r.must(r.agent.keeper.do(t.Context(), func() error { return nil }))
	}
	if n := commands.Load() - before; n != 0 {
		t.Errorf("%d commands and writes while idle", n)
	}
}

func TestGarbageInTheIMALog(t *testing.T) {
	r := newRig(t)
	r.start()
	r.must(os.WriteFile(r.config.IMALog, nil, 0o600))
	r.want(false, 2, 1, sml.NoticeUnreadable)
}

func TestRefusals(t *testing.T) {
	r := newRig(t)
	refused := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	r.measure(r.boot[1:5]...)
	r.start()
	_, err := Open(r.config)
	refused(err, "already running")
	for _, nonce := range []sml.Hex{nil, make([]byte, 200)} {
		_, err = r.client.Quote(t.Context(), sml.QuoteRequest{Nonce: nonce})
		refused(err, "400")
	}

	good := r.read(r.config.IMALog)
	r.stop()
	r.must(os.WriteFile(r.config.IMALog, nil, 0o600))
	r.log(r.boot[10:20]...)
	refused(r.tryStart(), "does not begin with the 5 IMA records")
	r.must(os.WriteFile(r.config.IMALog, good, 0o600))

	path := filepath.Join(r.config.RunDir, rundir.Measurements)
	stored := r.read(path)
	stored[len(stored)-2] ^= 1
	r.must(os.WriteFile(path, stored, 0o600))
	refused(r.tryStart(), "do not match the last checkpoint")
	r.must(os.Truncate(path, int64(len(stored)-2)))
	refused(r.tryStart(), "has 4 measurements")
}

func TestIMAsPCRIsNoRegister(t *testing.T) {
	r := newRig(t)
	record := r.boot[1]
	record.PCR = 16
	r.measure(record)
	r.start()
	if r.want(true, 2, 1); !slices.Equal(r.agent.Status().PCRs, []int{23}) {
		t.Errorf("the registers are %v", r.agent.Status().PCRs)
	}
}

func TestExecIsLoggedOncePerDigestAndName(t *testing.T) {
	r := newRig(t)
	record := et.File("/bin/seen by IMA", "code")
	r.measure(record)
	program := sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: sml.RecordItem(record).Digest, Name: "/bin/seen by IMA"}
	late, link := program, program
	late.Method, link.Name = sml.MethodLate, "/bin/link"
	for range 2 {
		r.start()
		for _, e := range []sml.Exec{program, late, link, program} {
			r.agent.store.add(e.Measurement())
		}
		r.want(true, 4, 1)
	}
}

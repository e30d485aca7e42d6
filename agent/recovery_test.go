package agent

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// A crash is a point after which no TPM command and no write succeeds. Open
// does a whole scenario on one goroutine, so its points are always the same.
func TestCrashAtEveryStep(t *testing.T) {
	for name, c := range map[string]struct {
		locality, before, records int
		seal                      time.Duration
		level                     sml.Assurance
	}{
		"trees and fallback":      {0, 0, 8, 0, sml.Open},
		"seal of a full forest":   {0, 4, 8, time.Hour, sml.Anchored},
		"cleanup of a small tree": {0, 0, 3, 1, sml.Anchored},
		"cleanup of a deep tree":  {2, 5, 6, 1, sml.Anchored},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.atLocality(c.locality)
			r.config.Batch, r.config.Anchor = 1, 12
			points := 0
			for crashed := true; crashed; points++ {
				r.stop()
				r.must(errors.Join(r.tpm.Reboot(), os.RemoveAll(r.config.RunDir)))
				r.powerOn()
				if c.before > 0 {
					r.measure(r.boot[1:c.before]...)
					r.config.SealAfter = 0
					r.start()
					r.stop()
				}
				r.measure(r.boot[max(c.before, 1):c.records]...)
				r.config.SealAfter = c.seal

				var passed atomic.Int64
				r.config.inject = func(string) error {
					if passed.Add(1) > int64(points) {
						return errors.New("crashed")
					}
					return nil
				}
				_ = r.tryStart()
				crashed = passed.Load() > int64(points)
				r.stop()

				r.config.inject = nil
				r.start()
				v, err := r.tryAttest(validator.Options{AnchorPCR: 12, Strict: true})
				if err != nil || !v.OK || v.Assurance != c.level || v.Epoch != 1 || v.Measurements != uint64(c.records) || v.Checkpoints != uint64(c.records) {
					t.Fatalf("crash at point %d: got %+v, %v", points, v, err)
				}
			}
			if t.Logf("%d points", points); points < 30 {
				t.Error("the scenario is shorter than it should be")
			}
		})
	}
}

func TestHalfWrittenEnds(t *testing.T) {
	r := newRig(t)
	for i, name := range []string{rundir.Measurements, rundir.Tree, rundir.Forest} {
		r.start()
		r.stop()
		path := filepath.Join(r.config.RunDir, name)
		r.must(os.WriteFile(path, append(r.read(path), 0, 0, 0, 99, 1, 2), 0o600))
		r.measure(r.boot[i+1])
		r.start()
		r.want(true, i+2, 1)
	}
}

func TestLogThatIsFull(t *testing.T) {
	for _, cause := range []string{"max_size", "file system"} {
		t.Run(cause, func(t *testing.T) {
			r := newRig(t)
			var noRoom atomic.Bool
			r.config.inject = func(point string) error {
				if noRoom.Load() && (point == "reserve" || point == "publish") {
					return unix.ENOSPC
				}
				return nil
			}
			if cause == "max_size" {
				r.config.MaxSize = 10000
			}
			r.start()
			noRoom.Store(cause == "file system")
			r.measure(r.boot[1:200]...)
			r.attest()
			r.measure(r.boot[200:]...)
			v := r.attest()
			full := func(v *validator.Verdict) bool { return len(v.Notices) == 1 && v.Notices[0].Code == "full" }
			damaged := slices.ContainsFunc(v.Tamper, func(x validator.Tamper) bool { return x.Check != validator.CheckIMA })
			if v.OK || !full(v) || damaged || v.Measurements > 201 || r.agent.Status().Trouble == "" {
				t.Errorf("got %+v", v)
			}

			r.stop()
			r.config.MaxSize, r.config.inject = 0, nil
			r.start()
			r.want(false, 481, 1, sml.NoticeFull)
			log, err := sml.OpenReader(r.config.RunDir)
			r.must(err)
			defer log.Close()
			for err == nil {
				_, err = log.Next()
			}
			if !errors.Is(err, io.EOF) {
				t.Error(err)
			}
		})
	}
}

func TestUnwatchedTimeIsANotice(t *testing.T) {
	r := newRig(t)
	r.start()
	r.stop()
	// What a daemon that watched exec events leaves behind.
	lock, since := filepath.Join(r.config.RunDir, rundir.Lock), time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	r.must(errors.Join(os.Truncate(lock, 1), os.Chtimes(lock, since, since)))
	r.start()
	if got := fmt.Sprint(r.want(true, 2, 1, sml.NoticeUnwatched).Notices[0].Text); got != "exec events are not watched since 2026-01-02T03:04:05.000Z" {
		t.Error(got)
	}
}

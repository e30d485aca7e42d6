//go:build linux

package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// lab is what a part works in. Any failure ends the part, through check.
type lab struct {
	ctx   context.Context
	large int
	// jobSize is the number of records in the part "jobs".
	jobSize int
	bin     string
	// godebug is added to the GODEBUG of the programs that run.
	godebug string
	// dir is the part's own folder, and where its programs run.
	dir     string
	cleanup []func()
	// machines counts those that the part has made.
	machines int
}

type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// perform runs a part, and leaves nothing of it behind.
func (l lab) perform(p part) (err error) {
	defer func() {
		for _, undo := range slices.Backward(l.cleanup) {
			undo()
		}
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = fmt.Errorf("%s: %w", p.name, cause.error)
		default:
			panic(cause)
		}
	}()
	l.dir = must(os.MkdirTemp("", "bench"))
	l.atEnd(func() { _ = os.RemoveAll(l.dir) })
	p.run(&l)
	return nil
}

func (l *lab) atEnd(undo func()) { l.cleanup = append(l.cleanup, undo) }

func (l *lab) path(name string) string { return filepath.Join(l.dir, name) }

func (l *lab) write(name string, data []byte) { check(os.WriteFile(l.path(name), data, 0o600)) }

// cost is what one process took.
type cost struct {
	wall, cpu time.Duration
	stdout    []byte
	// peak is the most resident memory, where that was measured.
	peak byteCount
	// extends are those of the daemon, where they were counted.
	extends int
}

// byteCount is a number of bytes.
type byteCount int64

func (s byteCount) String() string { return fmt.Sprintf("%.1f MiB", float64(s)/(1<<20)) }

// run runs a program, which must end with this exit code.
func (l *lab) run(code int, program string, args ...string) cost {
	var stdout bytes.Buffer
	c := l.runTo(&stdout, code, program, args...)
	c.stdout = stdout.Bytes()
	return c
}

// runTo discards the output if stdout is nil.
func (l *lab) runTo(stdout *bytes.Buffer, code int, program string, args ...string) cost {
	cmd := exec.CommandContext(l.ctx, program, args...)
	var stderr bytes.Buffer
	if cmd.Dir, cmd.Stderr = l.dir, &stderr; stdout != nil {
		cmd.Stdout = stdout
	}
	cmd.Env = l.environment()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	start := time.Now()
	err := cmd.Run()
	wall := time.Since(start)
	if cmd.ProcessState.ExitCode() != code {
		check(fmt.Errorf("%s: got %v, want exit code %d: %.1000s%.1000s", cmd, fmt.Sprint(err), code, &stderr, stdout))
	}
	return cost{wall: wall, cpu: cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()}
}

func (l *lab) environment() []string {
	return append(os.Environ(), "GODEBUG="+os.Getenv("GODEBUG")+","+l.godebug)
}

func (l *lab) dendro(code int, args ...string) cost {
	return l.run(code, filepath.Join(l.bin, "dendro"), args...)
}

// withPeak runs dendro for its peak memory too, and discards its output. A child
// inherits the high-water mark of its parent, so the parent is the small time(1).
func (l *lab) withPeak(code int, args ...string) cost { return l.withPeakTo(nil, code, args...) }

func (l *lab) withPeakTo(stdout *bytes.Buffer, code int, args ...string) cost {
	c := l.runTo(stdout, code, "time", append([]string{"--quiet", "--format", "%M", "--output", "peak", filepath.Join(l.bin, "dendro")}, args...)...)
	must(fmt.Sscan(string(must(os.ReadFile(l.path("peak")))), &c.peak))
	c.peak <<= 10
	return c
}

// medians runs each trial n times, in turns so that they share any noise, and
// returns the run of each that took the median time.
func medians(n int, trials ...func() cost) []cost {
	runs := make([][]cost, len(trials))
	for range n {
		for i, trial := range trials {
			runs[i] = append(runs[i], trial())
		}
	}
	middle := make([]cost, len(trials))
	for i, costs := range runs {
		slices.SortFunc(costs, func(a, b cost) int { return cmp.Compare(a.wall, b.wall) })
		middle[i] = costs[n/2]
	}
	return middle
}

// timed returns a trial of work in this process.
func timed(work func()) func() cost {
	return func() cost {
		start := time.Now()
		work()
		return cost{wall: time.Since(start)}
	}
}

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }

// short gives a time to three digits.
func short(d time.Duration) string {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit).String()
}

// grouped writes 1000000 as 1,000,000.
func grouped(n int) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", grouped(n/1000), n%1000)
}

// beside gives c's time, and its ratio to that of base.
func (c cost) beside(base cost) string {
	return fmt.Sprintf("%s, %.2f×", short(c.wall), ratio(c.wall, base.wall))
}

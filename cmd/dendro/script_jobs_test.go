//go:build linux

package main_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = time.Minute

// job is a program in the background. Unlike with testscript's &, its output
// can be read while it runs, and it can be sent any signal.
type job struct {
	process *os.Process
	done    chan struct{}
	err     error // set before done is closed
}

// start runs dendro or dendrod with its output in NAME.out and NAME.err.
func start(ts *testscript.TestScript, args []string) {
	name := args[0]
	bin, _, _ := strings.Cut(ts.Getenv("PATH"), ":")
	cmd := exec.Command(bin+"/"+args[1], args[2:]...)
	cmd.Dir = ts.MkAbs(".")
	cmd.Env = []string{"PATH=" + ts.Getenv("PATH"), "GORACE=" + ts.Getenv("GORACE")}
	stdout, err := os.Create(ts.MkAbs(name + ".out"))
	ts.Check(err)
	defer stdout.Close()
	stderr, err := os.Create(ts.MkAbs(name + ".err"))
	ts.Check(err)
	defer stderr.Close()
	cmd.Stdout, cmd.Stderr = stdout, stderr
	ts.Check(cmd.Start())
	j := &job{process: cmd.Process, done: make(chan struct{})}
	go func() {
		j.err = cmd.Wait()
		close(j.done)
	}()
	ts.Defer(func() {
		_ = j.process.Kill() // It may have ended.
		<-j.done
	})
	worldOf(ts).jobs[name] = j
}

// daemon starts the job dendrod with the file that boot wrote, and waits until
// it has started.
func daemon(ts *testscript.TestScript, flags []string) {
	start(ts, append([]string{"dendrod", "dendrod", "--config", "dendro.toml", "--exec", "off"}, flags...))
	await(ts, []string{"dendrod.err", "msg=started"})
}

// await waits until a file matches. For NAME.out and NAME.err it gives up when
// the job ends.
func await(ts *testscript.TestScript, args []string) {
	pattern, err := regexp.Compile("(?m)" + args[1])
	ts.Check(err)
	var ended <-chan struct{}
	if name, _, _ := strings.Cut(args[0], "."); worldOf(ts).jobs[name] != nil {
		ended = worldOf(ts).jobs[name].done
	}
	deadline := time.After(patience)
	for last := false; ; {
		content, _ := os.ReadFile(ts.MkAbs(args[0])) // It need not exist yet.
		if pattern.Match(content) {
			return
		} else if last {
			ts.Fatalf("no match for %q in %s:\n%s", args[1], args[0], content)
		}
		select {
		case <-ended:
			last = true
		case <-deadline:
			last = true
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// signalJob sends a signal such as TERM to a job, and wants this exit code; -1
// stands for death by the signal.
func signalJob(ts *testscript.TestScript, args []string) {
	j, signal := worldOf(ts).jobs[args[0]], unix.SignalNum("SIG"+args[1])
	if j == nil || signal == syscall.Signal(0) {
		ts.Fatalf("no job %s, or no signal %s", args[0], args[1])
	}
	ts.Check(j.process.Signal(signal))
	select {
	case <-j.done:
	case <-time.After(patience):
		ts.Fatalf("%s did not end", args[0])
	}
	ts.Logf("%s", ts.ReadFile(args[0]+".err"))
	checkExit(ts, j.err, args[2])
}

package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// endless repeats a text for ever.
type endless string

func (e endless) Read(p []byte) (int, error) {
	return copy(p, strings.Repeat(string(e), max(1, len(p)/len(e)))), nil
}

// bomb returns gzip of start and then of a MiB of unit, so many times over.
func bomb(start []byte, unit string, mebibytes int) []byte {
	return append(zipped(start), bytes.Repeat(zipped(bytes.Repeat([]byte(unit), 1<<20/len(unit))), mebibytes)...)
}

// TestRefusalsUnderAMemoryCap runs the real programs, built without the race
// detector, which cannot start under a cap. Over it, they die with a stack trace.
func TestRefusalsUnderAMemoryCap(t *testing.T) {
	bin := t.TempDir()
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", bin, ".", "../dendrod").CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}
	files := samples(t)
	refused := func(line string, stdin io.Reader, want string) {
		t.Helper()
		args := strings.Fields(line)
		args[0] = filepath.Join(bin, args[0])
		const capped = `ulimit -d 393216 && ulimit -t 20 && exec "$@"` // KiB, and seconds of processor time
		cmd := exec.Command("sh", append([]string{"-c", capped, "sh"}, args...)...)
		cmd.Stdin, cmd.Env = stdin, append(os.Environ(), "GOMAXPROCS=2") // Each thread's stack counts.
		output, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != exitUnjudged || !regexp.MustCompile(`^dendrod?: .*(`+want+`).*\n$`).Match(output) {
			t.Errorf("%s: got %v and %.300s\nwant %q", line, cmd.ProcessState, output, want)
		}
	}
	file := func(name string, content []byte, size int64) string {
		must(t, os.WriteFile(name, content, 0o600))
		must(t, os.Truncate(name, max(size, int64(len(content)))))
		return name
	}
	noise := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	const (
		wrongStart = `line 1: want|lines 1 to \d+ are empty`
		daemon     = "dendrod --exec off --tpm unix:absent --ima-log off --run-dir run --state-dir state.d --config "
	)
	everywhere := map[string]string{
		file("zeros.gz", bomb(nil, "\x00", 1024), 0):          wrongStart,
		file("newlines.gz", bomb(nil, "\n", 1024), 0):         wrongStart,
		file("spaces.gz", bomb(nil, " ", 1024), 0):            wrongStart,
		file("nested.gz", zipped(bomb(nil, "\x00", 1024)), 0): "gzip inside the gzip",
		file("noise", noise, 3<<30):                           wrongStart,
		"/dev/zero":                                           wrongStart,
	}
	for _, p := range positions() {
		line := func(path string) string { return "dendro " + strings.Replace(p.line, "FILE", path, 1) }
		for path, want := range everywhere {
			refused(line(path), nil, want)
		}
		sample := files[p.takes[0]]
		refused(line(file("padded.gz", bomb(sample, "\n", 256), 0)), nil, "over the limit")
		refused(line(file("huge", sample, 17<<30)), nil, "over the limit")
	}
	for path, want := range everywhere {
		refused(daemon+path, nil, want)
	}
	refused(daemon+file("deep", append([]byte("pcrs = "), bytes.Repeat([]byte("["), 1<<19)...), 0), nil, "deep:1: ")
	refused("dendro replay -", endless("y\n"), wrongStart)

	log := files["binary"]
	first := log[:39+binary.LittleEndian.Uint32(log[35:])]
	line, _, _ := strings.Cut(string(files["ascii"]), "\n")
	for _, command := range []string{"dendro replay ", "dendro diff binary ", "dendro policy "} {
		refused(command+file("records.gz", bomb(nil, string(first), 1024), 0), nil, "over the limit")
		refused(command+"-", bytes.NewReader(bomb(nil, line+"\n", 1024)), "over the limit")
		for _, at := range []int{24, 35} { // the lengths of the template's name and data
			long := slices.Concat(first, first[:at], []byte{0xff, 0xff, 0xff, 0xff}, first[at+4:])
			refused(command+file("long", long, 0), nil, `record 2 at byte offset \d+: .*4294967295 bytes`)
		}
	}

	const (
		verify   = "dendro verify --key key" + goldenNonce + " "
		judge    = "dendro replay binary --policy "
		evidence = `{"format":"dendro-evidence","version":1,`
	)
	for _, c := range []struct{ command, start, unit, want string }{
		{verify, evidence + `"x":`, "[", "line 1: .*nested"},
		{verify, evidence + `"steps":[`, "{},", "line 1: .*limit of \\d+ elements"},
		{judge, `{"x":`, "[", "line 1.*depth"},
		{judge, `{"excludes":[`, `"a",`, "line 1.*over the limit"},
		{judge, `{"signatures":[`, `{"sig":""},`, "line 1.*over the limit"},
	} {
		refused(c.command+file("small.gz", bomb([]byte(c.start), c.unit, 15), 0), nil, c.want)
	}
}

// interrupting is a stdin that brings an interrupt, and then blocks until the test ends.
type interrupting struct {
	interrupt func()
	ended     <-chan struct{}
}

func (i interrupting) Read([]byte) (int, error) {
	i.interrupt()
	<-i.ended
	return 0, io.EOF
}

func TestAnInterruptLeavesTheRulesOpenForAReplayThatStillRuns(t *testing.T) {
	path := filepath.Join(t.TempDir(), "interrupted.ref")
	if run(t.Context(), []string{"reference", "../../testdata/ima/boot-a/binary_runtime_measurements", "-o", path}, nil, io.Discard, io.Discard) != exitGood {
		t.Fatal("cannot make the reference")
	}
	ctx, cancel := context.WithCancel(t.Context())
	code := run(ctx, []string{"replay", "-", "--reference", path}, interrupting{cancel, t.Context().Done()}, io.Discard, io.Discard)
	mappings, err := os.ReadFile("/proc/self/maps")
	must(t, err)
	if mapped := bytes.Contains(mappings, []byte("/interrupted.ref")); code != exitUnjudged || !mapped {
		t.Errorf("got exit code %d; the reference is mapped: %v", code, mapped)
	}
}

//go:build !purego

package lanes

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestPresentAgreesWithTheKernel(t *testing.T) {
	info, err := os.ReadFile("/proc/cpuinfo")
	if err != nil {
		t.Skip(err)
	}
	has := func(flag string) bool { return slices.Contains(strings.Fields(string(info)), flag) }
	if got, want := present(), (features{has("avx512f") && has("avx512bw"), has("avx2"), has("sha_ni")}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestGODEBUGHidesInstructions(t *testing.T) {
	all := features{true, true, true}
	for godebug, want := range map[string]features{
		"":                                all,
		"cpu.avx512f=off":                 {avx2: true, sha: true},
		",gctrace=1,cpu.avx512bw=off":     {avx2: true, sha: true},
		"cpu.avx512f=off,cpu.sha=off":     {avx2: true},
		"cpu.avx=off":                     {sha: true},
		"cpu.all=off":                     {},
		"cpu.sha=off,cpu.sha=on":          all,
		"cpu.all=off,cpu.all=on,cpu.avx2": all,
		"cpu.avx2=off,cpu.avx2=maybe":     {avx512: true, sha: true},
	} {
		if got := all.without(godebug); got != want {
			t.Errorf("%q: got %+v, want %+v", godebug, got, want)
		}
		if got := (features{}).without(godebug); got != (features{}) {
			t.Errorf("%q turns on %+v, which the processor lacks", godebug, got)
		}
	}
}

// The test runs itself, since a process reads its environment only once.
func TestTheEnvironmentCounts(t *testing.T) {
	settings := []string{"cpu.all=off", "fips140=on"}
	if slices.Contains(settings, os.Getenv("GODEBUG")) {
		if got := usable(); got != (features{}) {
			t.Fatalf("got %+v, want none", got)
		}
		return
	}
	for _, setting := range settings {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), "GODEBUG="+setting)
		if out, err := child.CombinedOutput(); err != nil {
			t.Errorf("%s: %v: %s", setting, err, out)
		}
	}
}

package demo_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"regexp"
	"strings"
	"testing"

	"example.com/dendro/fleet"
	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/testkit/demotest"
)

// runUntil starts the demo, and returns what it printed up to a line with this word.
// The demo is interrupted at the test's end, and must then exit with 0.
func runUntil(t *testing.T, word string) string {
	t.Helper()
	demotest.Isolate(t)
	out, in := io.Pipe()
	ctx, interrupt := context.WithCancel(context.Background())
	exit := make(chan int, 1)
	go func() {
		exit <- fleet.Main(ctx, []string{"demo", "--stray-after", "0s"}, strings.NewReader(""), in, in)
		in.Close()
	}()
	t.Cleanup(func() {
		interrupt()
		rest, _ := io.ReadAll(out)
		if code := <-exit; code != 0 {
			t.Errorf("exit code %d after %q", code, rest)
		}
	})
	var story strings.Builder
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if story.WriteString(lines.Text() + "\n"); strings.Contains(lines.Text(), word) {
			return story.String()
		}
	}
	t.Fatalf("the demo ended without %q:\n%s", word, &story)
	return ""
}

func TestOneHostGoesBad(t *testing.T) {
	story := runUntil(t, " bad")
	login := regexp.MustCompile(`Open the page +(\S+)\n +Log in with +(\S+)`).FindStringSubmatch(story)
	if login == nil {
		t.Fatalf("no address and token in:\n%s", story)
	}
	server, err := api.NewClient(login[1], login[2], nil)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	all, err := api.Get[api.Hosts](t.Context(), server, "/v1/hosts")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, host := range all.Hosts {
		got = append(got, host.Name, host.State)
		for _, fault := range host.Faults {
			got = append(got, fault.Name.String())
		}
	}
	if want := "db1 good web1 good web2 bad /dev/shm/miner web3 good"; strings.Join(got, " ") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestInterruptedStartLeavesNothing(t *testing.T) { runUntil(t, "emulated") }

func TestFailuresSayWhy(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	_, used, _ := net.SplitHostPort(taken.Addr().String())
	for want, port := range map[string]string{"install swtpm": "0", "already in use": used} {
		t.Run(want, func(t *testing.T) {
			demotest.Isolate(t)
			t.Setenv("PATH", "")
			var stderr strings.Builder
			code := fleet.Main(t.Context(), []string{"demo", "--port", port}, strings.NewReader(""), io.Discard, &stderr)
			if code != 2 || !strings.Contains(stderr.String(), want) {
				t.Errorf("got %d and %q", code, &stderr)
			}
		})
	}
}

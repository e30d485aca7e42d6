//go:build linux

package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/sml"
)

// TestMain lets the test binary be the far end of Via.
func TestMain(m *testing.M) {
	if dir := os.Getenv("DENDRO_TEST_RELAY"); dir != "" {
		check(client.Relay(context.Background(), dir, os.Stdin, os.Stdout))
		return
	}
	m.Run()
}

func TestOneCommandCarriesAllRequests(t *testing.T) {
	dir, stop := startDaemon()
	defer stop()
	c := client.Via(fmt.Sprintf("echo >>'%[1]s/starts'; tee '%[1]s/sent' | DENDRO_TEST_RELAY='%[1]s' '%s'", dir, os.Args[0]))
	defer c.Close()
	var calls sync.WaitGroup
	for range 5 {
		calls.Go(func() {
			if key, err := c.Key(t.Context()); err != nil || !strings.Contains(string(key), "PUBLIC KEY") {
				t.Errorf("got %q, %v", key, err)
			}
		})
	}
	calls.Wait()
	c.Close()
	starts, _ := os.ReadFile(dir + "/starts")
	sent, _ := os.ReadFile(dir + "/sent")
	if got := c.Traffic(); len(starts) != 1 || got.RoundTrips != 5 || got.Sent != int64(len(sent)) || got.Received < 5*178 {
		t.Errorf("got %d starts and %+v; want 1 start, 5 round trips and %d bytes sent", len(starts), got, len(sent))
	}
}

func TestHostileFarSide(t *testing.T) {
	const ok = `read x; printf 'HTTP/1.1 200 OK\r\n`
	for name, test := range map[string]struct{ command, want string }{
		"fails":           {`printf 'no \033[2Jroute\n' >&2; exit 255`, `exit code 255; its stderr: no \x1b[2Jroute`},
		"floods stderr":   {`yes | head -c 3000000 >&2; echo last >&2`, "y y last"},
		"is not HTTP":     {`read x; printf '\033[2Jwelcome\n'`, "malformed"},
		"endless headers": {ok + `'; yes 'A: b'`, "exceeded"},
		"endless interim": {`read x; while printf 'HTTP/1.1 103 Wait\r\n\r\n'; do :; done`, "exceeded"},
		"endless body":    {ok + `\r\n'; yes`, "over the limit"},
		"short body":      {ok + `Content-Length: 9\r\n\r\n{}'`, "broke off"},
		"redirects":       {`read x; printf 'HTTP/1.1 302 Found\r\nLocation: /v1/key\r\n\r\n'`, "answered 302"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := client.Via(test.command)
			defer c.Close()
			_, err := c.Status(t.Context())
			if text := fmt.Sprint(err); !strings.Contains(text, test.want) || len(text) > 2000 || strings.ContainsAny(text, "\x1b\n") {
				t.Errorf("got %.3000q, want a short, plain error with %q", text, test.want)
			}
		})
	}
}

func TestSilenceEndsWithTheContextAndTheWholeGroup(t *testing.T) {
	for _, first := range []string{"", `read x; printf 'HTTP/1.1 200 OK\r\n\r\n{';`} {
		fifo := filepath.Join(t.TempDir(), "alive")
		check(syscall.Mkfifo(fifo, 0o600))
		c := client.Via(fmt.Sprintf("trap '' TERM HUP; %s sleep 60 3>'%s' & wait", first, fifo))
		ctx, cancel := context.WithCancel(t.Context())
		failed := make(chan error)
		go func() { _, err := c.Status(ctx); failed <- err }()
		alive, err := os.Open(fifo) // Returns once the grandchild runs.
		check(err)
		cancel()
		if err := <-failed; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the context's error", err)
		}
		c.Close()
		check(alive.SetReadDeadline(time.Now().Add(20 * time.Second)))
		if _, err := io.ReadAll(alive); err != nil {
			t.Errorf("the grandchild lives on: %v", err)
		}
		alive.Close()
	}
}

// cancelling is a writer that ends a context.
type cancelling context.CancelFunc

func (cancel cancelling) Write(p []byte) (int, error) {
	cancel()
	return len(p), nil
}

func TestCancelledReplyIsNotTakenForWhole(t *testing.T) {
	for range 20 {
		c := client.Via(`read x; printf 'HTTP/1.1 200 OK\r\n\r\n{'; cat >/dev/null`)
		ctx, cancel := context.WithCancel(t.Context())
		if err := c.WriteQuote(ctx, cancelling(cancel), sml.QuoteRequest{}); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the context's error", err)
		}
		c.Close()
	}
}

package systemd

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
)

// manager stands where systemd would, and returns a reader of what it is told.
func manager(t *testing.T) func() string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "notify")
	conn, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	t.Setenv("NOTIFY_SOCKET", path)
	return func() string {
		buf := make([]byte, 4096)
		n, _, err := conn.ReadFrom(buf)
		if err != nil {
			t.Fatal(err)
		}
		return string(buf[:n])
	}
}

func TestReport(t *testing.T) {
	next := manager(t)
	ctx, stop := context.WithCancel(t.Context())
	stop()
	// A line of its own would be a command to systemd.
	Report(ctx, func() string { return "busy\nMAINPID=1" })
	for _, want := range []string{
		"READY=1\nSTATUS=busy",
		"STOPPING=1\nSTATUS=",
	} {
		if got := next(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestWatchdog(t *testing.T) {
	next := manager(t)
	t.Setenv("WATCHDOG_PID", "")
	t.Setenv("WATCHDOG_USEC", "")
	if beat, err := Watchdog(); beat != nil || err != nil {
		t.Errorf("without a watchdog got a function, or the error %v", err)
	}
	t.Setenv("WATCHDOG_USEC", "86400000000")
	beat, err := Watchdog()
	if err != nil {
		t.Fatal(err)
	}
	beat()
	beat()
	notify("END=1")
	if got := next() + " " + next(); got != "WATCHDOG=1 END=1" {
		t.Errorf("two quick beats sent %q, want one message", got)
	}
}

func TestJournalEntry(t *testing.T) {
	var out bytes.Buffer
	slog.New(spelledOut{slog.NewJSONHandler(&out, &slog.HandlerOptions{ReplaceAttr: field})}).Info("started", "run_dir", "a\nb")
	if want := `"started run_dir=\"a\\nb\"","DENDRO_RUN_DIR":"a\nb"`; !strings.Contains(out.String(), want) {
		t.Errorf("got %s, want %s in it", &out, want)
	}
}

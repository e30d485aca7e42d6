package link

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"example.com/dendro/agent"
	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/dial"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// TestMain lets the test binary be the far end of Via.
func TestMain(m *testing.M) {
	if dir := os.Getenv("DENDRO_TEST_RELAY"); dir != "" {
		_ = client.Relay(context.Background(), dir, os.Stdin, os.Stdout)
		return
	}
	m.Run()
}

// startAgent returns a run folder named "host", and the file that stands for the IMA log.
func startAgent(t *testing.T) (dir, log string) {
	top, err := os.MkdirTemp("", "link") // t.TempDir may be too long for a socket.
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(top) })
	chip, err := swtpm.Start(top)
	must(t, err)
	t.Cleanup(func() { chip.Close() })
	dir, log = filepath.Join(top, "host"), filepath.Join(top, "ima")
	must(t, os.WriteFile(log, nil, 0o600))
	daemon, err := agent.Open(agent.Config{TPM: chip.Config(0).Path, RunDir: dir, IMALog: log})
	must(t, err)
	var running sync.WaitGroup
	running.Go(func() { _ = daemon.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return dir, log
}

// exercise ends waits in each way, and wants a whole reply after each.
func exercise(t *testing.T, l *Link, log string) {
	pem, err := l.Key(t.Context())
	must(t, err)
	key, err := validator.ParseKey(pem)
	must(t, err)
	attest := func() *validator.Verdict {
		verdict, err := validator.Attest(t.Context(), l, validator.Options{Key: key})
		must(t, err)
		return verdict
	}
	known := attest().Checkpoints
	woken := make(chan struct{})
	close(woken)
	for range 20 {
		must(t, l.Wait(t.Context(), known, woken))
		must(t, l.Wait(t.Context(), known, woken))
		attest()
	}
	var records []byte
	for _, record := range evidencetest.Files(0, 500) { // The evidence needs a share of the budget.
		records, err = record.AppendBinary(records)
		must(t, err)
	}
	must(t, os.WriteFile(log, records, 0o600))
	must(t, l.Wait(t.Context(), known, nil))
	evidence, err := l.Quote(t.Context(), sml.QuoteRequest{Nonce: []byte{1}})
	if must(t, err); len(evidence.Measurements) < 500 {
		t.Errorf("got %d measurements after the hint", len(evidence.Measurements))
	}
	if _, err := l.Quote(t.Context(), sml.QuoteRequest{}); err == nil || !strings.Contains(err.Error(), "needs a nonce") {
		t.Errorf("got %v, want the agent's refusal", err)
	}
	attest()
}

func TestRealAgentByCommand(t *testing.T) {
	dir, log := startAgent(t)
	starts := filepath.Join(t.TempDir(), "starts")
	l, err := Via("echo >>'"+starts+"'; DENDRO_TEST_RELAY='"+filepath.Dir(dir)+"'/{} '"+os.Args[0]+"'", "host")
	must(t, err)
	defer l.Close()
	exercise(t, l, log)
	_ = l.current.fail(errStalled)
	_, err = l.Key(t.Context())
	must(t, err)
	if lines, _ := os.ReadFile(starts); len(lines) != 2 {
		t.Errorf("the command started %d times, want once and again after it broke", len(lines))
	}
}

func TestRealAgentThatDials(t *testing.T) {
	dir, log := startAgent(t)
	links := make(chan *Link, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if name, l, err := Accept(w, r); err == nil && name == "host" {
			links <- l
		}
	}))
	defer server.Close()
	dialer, err := dial.New(dial.Config{URL: server.URL, Name: "host"})
	must(t, err)
	go dialer.Relay(t.Context(), dir, func(string) {})
	l := <-links
	defer l.Close()
	exercise(t, l, log)
}

func TestCommandThatFails(t *testing.T) {
	if _, err := Via("ssh {}", "-oProxyCommand=x"); err == nil {
		t.Error("an option passes for a name")
	}
	l, err := Via("echo no route to {} >&2; exit 255", "host")
	must(t, err)
	defer l.Close()
	_, err = l.Key(t.Context())
	wantError(t, err, "exit code 255; its stderr: no route to host")
}

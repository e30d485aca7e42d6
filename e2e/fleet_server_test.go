//go:build e2e && linux

package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/validator"
)

// fleetServer is dendro-fleet on the host's loopback, with its files in dir.
type fleetServer struct {
	program, dir string
	flags        []string
	port         atomic.Pointer[string]
	stop         func()
}

// start serves until stop or the end of the test. The port is new each time.
func (s *fleetServer) start(t *testing.T, interval time.Duration) {
	t.Helper()
	cmd := exec.Command(s.program, append([]string{
		"serve", "--listen", "127.0.0.1:0", "--tls-cert", "tls.pem", "--tls-key", "tls.key", "--token-file", "token", "--interval", interval.String(),
	}, s.flags...)...)
	cmd.Dir, cmd.Stderr = s.dir, t.Output()
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	s.stop = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		if err := cmd.Wait(); err != nil {
			t.Errorf("dendro-fleet serve: %v", err)
		}
	})
	t.Cleanup(s.stop)
	line, err := bufio.NewReader(stdout).ReadString('\n')
	check(t, err)
	address, err := url.Parse(strings.TrimSpace(line[strings.LastIndex(line, " "):]))
	check(t, err)
	s.port.Store(new(address.Port()))
}

func (s *fleetServer) url() string { return "https://127.0.0.1:" + *s.port.Load() }

// tool runs a program of the host in the server's folder.
func (s *fleetServer) tool(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = s.dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, out, &stderr)
	}
	return out
}

// ask runs a command of dendro-fleet against the server.
func (s *fleetServer) ask(t *testing.T, args ...string) []byte {
	t.Helper()
	return s.tool(t, s.program, append(args, "--json", "--server", s.url(), "--server-ca", "tls.pem", "--token-file", "token")...)
}

// fleetHost is what a user reads of a host, in the API and in an alert.
type fleetHost struct {
	State          string             `json:"state"`
	Trouble        string             `json:"trouble"`
	Faults         []validator.Fault  `json:"faults"`
	Tamper         []validator.Tamper `json:"tamper"`
	Why            []string           `json:"why"`
	Unacknowledged int                `json:"unacknowledged"`
}

func (h fleetHost) ran(name string) bool {
	return slices.ContainsFunc(h.Faults, func(f validator.Fault) bool { return string(f.Name) == name && f.Executed })
}

func (s *fleetServer) host(t *testing.T, name string) (h fleetHost) {
	t.Helper()
	check(t, json.Unmarshal(s.ask(t, "hosts", name), &h))
	return h
}

// webhook keeps the alerts that it gets.
type webhook struct {
	url    string
	mu     sync.Mutex
	byHost map[string][]alert
}

type alert struct {
	fleetHost
	Host    string `json:"host"`
	arrived time.Time
}

func startWebhook(t *testing.T) *webhook {
	w := &webhook{byHost: map[string][]alert{}}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		a := alert{arrived: time.Now()}
		if err := json.NewDecoder(r.Body).Decode(&a); err != nil {
			t.Logf("an alert broke off: %v", err)
			return
		}
		t.Logf("alert: %s is %s; %d faults, tamper %v, why %v", a.Host, a.State, len(a.Faults), a.Tamper, a.Why)
		w.mu.Lock()
		defer w.mu.Unlock()
		w.byHost[a.Host] = append(w.byHost[a.Host], a)
	}))
	t.Cleanup(server.Close)
	w.url = server.URL
	return w
}

func (w *webhook) alerts(host string) []alert {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.byHost[host])
}

// awaitFault returns the first alert that names a program.
func (w *webhook) awaitFault(t *testing.T, host, name string) alert {
	t.Helper()
	var i int
	guest.Await(t, "an alert of "+name+" on "+host, func() bool {
		i = slices.IndexFunc(w.alerts(host), func(a alert) bool { return a.ran(name) })
		return i >= 0
	})
	return w.alerts(host)[i]
}

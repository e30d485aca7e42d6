//go:build linux

package trial

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/fleet"
	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
)

var program = flag.String("fleet", "", "the `path` of dendro-fleet; without it, the test's own program plays that part")

const token = "the-token-of-the-trial-0123456789abcdef"

// TestMain lets this program be a server, a relay or a crowd, so the race detector sees those too.
func TestMain(m *testing.M) {
	if len(os.Args) > 2 && os.Args[1] == "serve" {
		ctx, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
		os.Exit(fleet.Main(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	} else if len(os.Args) > 2 && os.Args[1] == "relay" {
		_ = client.Relay(context.Background(), os.Args[2], os.Stdin, os.Stdout) // The server sees the stream end.
		return
	} else if len(os.Args) == 2 && os.Args[1] == "crowd" {
		fmt.Fprintln(os.Stderr, "the simulated hosts end:", playCrowd())
		os.Exit(1)
	}
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// rig is what all servers of a trial share.
type rig struct {
	testing.TB
	dir   string
	image *simulate.Image
	flags []string
	// patience bounds each wait for a condition.
	patience time.Duration
}

// newRig calls heard for each webhook, and answers it only afterwards.
func newRig(tb testing.TB, db string, files int, interval time.Duration, heard func(store.Alert)) *rig {
	r := &rig{TB: tb, dir: tb.TempDir(), image: simulate.NewImage(files), patience: time.Minute}
	webhook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		var alert store.Alert
		if json.NewDecoder(request.Body).Decode(&alert) != nil {
			w.WriteHeader(http.StatusBadRequest) // Its sender was killed.
		} else if alert.Host != "" {
			heard(alert)
		}
	}))
	tb.Cleanup(webhook.Close)
	r.flags = []string{
		"--db", db, "--interval", interval.String(), "--webhook", webhook.URL,
		"--token-file", r.write("token", []byte(token)), "--policy", r.write("policy", r.image.Policy()),
	}
	return r
}

func (r *rig) write(name string, data []byte) string {
	path := filepath.Join(r.dir, name)
	r.check(os.WriteFile(path, data, 0o600))
	return path
}

func (r *rig) check(err error) {
	if r.Helper(); err != nil {
		r.Fatal(err)
	}
}

// await fails with the last error of ready, unless that returns nil in time.
func (r *rig) await(every time.Duration, ready func() error) {
	r.Helper()
	err := ready()
	for end := time.Now().Add(r.patience); err != nil && time.Now().Before(end); err = ready() {
		time.Sleep(every)
	}
	r.check(err)
}

// server is one `dendro-fleet serve`. It keeps its address when it is started again.
type server struct {
	*rig
	url, log string
	process  *exec.Cmd
}

// newServer listens on 127.0.0.(2+n), where no client can take its port while it is down.
func (r *rig) newServer(n int) *server {
	listener := must(new(net.ListenConfig).Listen(r.Context(), "tcp", fmt.Sprintf("127.0.0.%d:0", 2+n)))
	r.check(listener.Close())
	s := &server{rig: r, url: "http://" + listener.Addr().String(), log: r.write(fmt.Sprint("log", n), nil)}
	r.Cleanup(func() {
		s.kill()
		log := must(os.ReadFile(s.log))
		for _, sign := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
			if at := bytes.Index(log, []byte(sign)); at >= 0 {
				r.Errorf("%s: %.6000s", s.url, log[at:])
			}
		}
		if r.Failed() {
			r.Logf("the log of %s ends:\n%s", s.url, log[max(0, len(log)-3000):])
		}
	})
	s.start()
	return s
}

func (s *server) start() {
	log := must(os.OpenFile(s.log, os.O_APPEND|os.O_WRONLY, 0))
	defer log.Close()
	args := append([]string{"serve", "--listen", strings.TrimPrefix(s.url, "http://")}, s.flags...)
	s.process = exec.CommandContext(s.Context(), cmp.Or(*program, must(os.Executable())), args...)
	s.process.Stdout, s.process.Stderr = log, log
	s.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	s.check(s.process.Start())
}

// kill is kill -9.
func (s *server) kill() {
	if s.process != nil {
		_ = s.process.Process.Kill() // It may have ended.
		_ = s.process.Wait()
		s.process = nil
	}
}

func (s *server) awaitStart() {
	s.Helper()
	s.await(50*time.Millisecond, func() error { _, err := get[api.Summary](s, "/v1/summary"); return err })
}

var web = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 16}}

func (s *server) call(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	request := must(http.NewRequestWithContext(ctx, method, s.url+path, bytes.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		return nil, fmt.Errorf("%s %s: %s: %s", method, path, response.Status, reply)
	}
	return reply, err
}

func get[R any](s *server, path string) (value R, err error) {
	reply, err := s.call(s.Context(), http.MethodGet, path, nil)
	if err == nil {
		err = json.Unmarshal(reply, &value)
	}
	return value, err
}

func (s *server) add(hosts []*simulate.Host, dials bool) {
	const clients = 16
	var all sync.WaitGroup
	for first := range clients {
		all.Go(func() {
			for i := first; i < len(hosts); i += clients {
				body := must(json.Marshal(api.NewHost{Name: hosts[i].Name, Key: string(hosts[i].Key()), Dials: dials}))
				if _, err := s.call(s.Context(), http.MethodPost, "/v1/hosts", body); err != nil {
					s.Error(err)
					return
				}
			}
		})
	}
	if all.Wait(); s.Failed() {
		s.FailNow()
	}
}

func (s *server) hosts() (hosts []api.Host, err error) {
	for after := ""; ; {
		page, err := get[api.Hosts](s, "/v1/hosts?limit=1000&after="+after)
		if hosts, after = append(hosts, page.Hosts...), page.Next; err != nil || after == "" {
			return hosts, err
		}
	}
}

// awaitGood waits until n hosts are good.
func (s *server) awaitGood(n int, every time.Duration) {
	s.Helper()
	s.await(every, func() error {
		summary, err := get[api.Summary](s, "/v1/summary")
		if err == nil && summary.Good != n {
			err = fmt.Errorf("want %d good hosts, and have %+v", n, summary)
		}
		return err
	})
}

package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/agent"
	"example.com/dendro/fleet/internal/api"
	single "example.com/dendro/internal/cli/demo"
	"example.com/dendro/internal/cli/dial"
)

const (
	victim = "web2"
	stray  = "/dev/shm/miner"
	// patience bounds each wait for a verdict.
	patience = 2 * time.Minute
)

var names = []string{"db1", "web1", victim, "web3"}

// stage is a demo that is running.
type stage struct {
	Config
	files    Files
	machines map[string]*machine
	group    *errgroup.Group
	server   *api.Client
}

// Run runs the demo until ctx ends, which is no error. When it returns, its
// files and its swtpms are gone.
func Run(ctx context.Context, c Config) (err error) {
	dir, err := single.TempDir()
	if err != nil {
		return err
	}
	s := &stage{Config: c, machines: map[string]*machine{}, files: Files{
		Database: filepath.Join(dir, "fleet.db"), Token: filepath.Join(dir, "token"), Reference: filepath.Join(dir, "good.ref"),
	}}
	defer func() {
		for _, m := range s.machines {
			err = errors.Join(err, m.tpm.Close())
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}()
	if err := writeReference(s.files.Reference); err != nil {
		return err
	}
	var running context.Context
	s.group, running = errgroup.WithContext(ctx)
	address := make(chan string, 1)
	s.group.Go(func() error { return s.Serve(running, s.files, func(url string) { address <- url }) })
	s.group.Go(func() error {
		select {
		case url := <-address:
			return s.play(running, dir, url)
		case <-running.Done():
			return nil
		}
	})
	if err := s.group.Wait(); ctx.Err() == nil {
		return err
	}
	return nil
}

func (s *stage) play(ctx context.Context, dir, url string) error {
	text, err := os.ReadFile(s.files.Token)
	if err != nil {
		return err
	}
	token := strings.TrimSpace(string(text))
	if s.server, err = api.NewClient(url, token, nil); err != nil {
		return err
	}
	defer s.server.Close()
	s.say("The TPMs are emulated (swtpm) and the boot is a recording: this says nothing about this machine.\n")
	for _, name := range names {
		if err := s.add(ctx, dir, url, name); err != nil {
			return fmt.Errorf("start %s: %w", name, err)
		}
	}
	for _, name := range names {
		if _, err := s.await(ctx, name, "good"); err != nil {
			return err
		}
	}
	s.say("The hosts %s have dialled in, and are good.\n", strings.Join(names, ", "))
	s.say("  Open the page   %s\n  Log in with     %s", url, token)
	s.say("  Or, in a shell  %s hosts --server %s --token-file %s\n", os.Args[0], url, s.files.Token)
	s.say("In %s, %s will run a program that is not in the reference. Ctrl-C ends the demo.", s.StrayAfter, victim)
	select {
	case <-ctx.Done():
		return nil
	case <-time.After(s.StrayAfter):
		return s.goBad(ctx)
	}
}

// add boots a machine, starts its agent, gives its key to the service, and has it dial in.
func (s *stage) add(ctx context.Context, dir, url, name string) error {
	m, err := startMachine(dir, name)
	if err != nil {
		return err
	}
	s.machines[name] = m
	a, err := agent.Open(m.config)
	if err != nil {
		return err
	}
	s.group.Go(func() error { return a.Run(ctx) })
	key, err := m.key(ctx)
	if err != nil {
		return err
	}
	if _, err := api.Send[api.Host](ctx, s.server, http.MethodPost, "/v1/hosts", api.NewHost{Name: name, Key: string(key), Dials: true}); err != nil {
		return err
	}
	dialer, err := dial.New(dial.Config{URL: url, Name: name})
	if err != nil {
		return err
	}
	s.group.Go(func() error {
		dialer.Relay(ctx, m.config.RunDir, func(string) {})
		return nil
	})
	return nil
}

func (s *stage) goBad(ctx context.Context) error {
	began := time.Now()
	if err := s.machines[victim].measure(stray); err != nil {
		return err
	}
	s.say("\n%s ran %s.", victim, stray)
	host, err := s.await(ctx, victim, "bad")
	if _, refused := errors.AsType[*api.Refusal](err); refused || errors.Is(err, errLate) {
		// The user may have approved the file already, or removed the host.
		s.say("It is not shown as bad: %v", err)
		return nil
	} else if err != nil {
		return err
	}
	s.say("%.1f s later it is bad.", time.Since(began).Seconds())
	for _, f := range host.Faults {
		s.say("  %s: %s  %s", f.Name, f.Reason, f.Digest)
	}
	s.say("Approve the file on the page, and %s is good again.", victim)
	return nil
}

var errLate = errors.New("gave up waiting")

func (s *stage) await(ctx context.Context, name, state string) (api.Host, error) {
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		host, err := api.Get[api.Host](ctx, s.server, "/v1/hosts/"+name)
		if err != nil || host.State == state {
			return host, err
		} else if time.Now().After(deadline) {
			return host, fmt.Errorf("%w: %s is %s and not %s %s", errLate, name, host.State, state, host.Trouble)
		}
	}
}

func (s *stage) say(format string, args ...any) { fmt.Fprintf(s.Out, format+"\n", args...) }

//go:build linux

package trial

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
)

var (
	seed  = flag.Uint64("seed", 1, "the chaos test's seed")
	kills = flag.Int("kills", 8, "how many servers the chaos test kills")
)

// chaos is three servers on one PostgreSQL, and hosts that go bad.
type chaos struct {
	*rig
	ledger
	random   *rand.Rand
	database *storetest.Server
	servers  []*server
	hosts    []*simulate.Host
	strays   []string
	reboots  int
}

func TestKilledServersAndDatabaseLoseNothing(t *testing.T) {
	c := newChaos(t)
	stopWatching := c.watchAPI()
	defer stopWatching()
	restartAt := 1 + c.random.IntN(*kills-1)
	for round := range *kills {
		victim := c.servers[c.random.IntN(len(c.servers))]
		c.misbehave(8)
		c.stir(c.random.IntN(4))
		victim.kill()
		c.misbehave(4)
		if round == restartAt {
			c.database.Stop()
			c.misbehave(20)
			c.database.Start()
		}
		// The last one stays down, so the others must take over its hosts and its alerts.
		if round == *kills-1 {
			c.servers = slices.DeleteFunc(slices.Clone(c.servers), func(s *server) bool { return s == victim })
		} else {
			victim.start()
			victim.awaitStart()
		}
	}
	c.stir(len(c.hosts))
	stopWatching()
	c.await(200*time.Millisecond, c.caughtUp)
	c.checkFaults()
}

func newChaos(t *testing.T) *chaos {
	const dialling, reached = 15, 6
	c := &chaos{random: rand.New(rand.NewPCG(*seed, 0)), database: storetest.NewServer(t)}
	t.Cleanup(func() {
		for _, breach := range c.broken {
			t.Error(breach)
		}
	})
	c.rig = newRig(t, c.database.URL(t), 10, time.Second, func(alert store.Alert) {
		c.heard(alert)
		time.Sleep(20 * time.Millisecond) // So that some senders die before they learn of their success.
	})
	c.flags = append(c.flags, "--via", fmt.Sprintf("'%s' relay '%s'/{}", must(os.Executable()), c.dir))
	var urls []string
	for n := range 3 {
		c.servers = append(c.servers, c.newServer(n))
		urls = append(urls, c.servers[n].url)
	}
	for i := range dialling + reached {
		c.hosts = append(c.hosts, c.image.Host(fmt.Sprint("h", i)))
	}
	for _, h := range c.hosts[dialling:] {
		c.check(h.Listen(t.Context(), filepath.Join(c.dir, h.Name)))
	}
	for _, s := range c.servers {
		s.awaitStart()
	}
	c.servers[0].add(c.hosts[:dialling], true)
	c.servers[1].add(c.hosts[dialling:], false)
	t.Cleanup(simulate.DialAll(t.Context(), c.hosts[:dialling], urls...))
	c.servers[2].awaitGood(len(c.hosts), 100*time.Millisecond)
	return c
}

// misbehave has hosts run stray programs or reboot, with pauses between.
func (c *chaos) misbehave(times int) {
	for range times {
		c.stir(2)
		time.Sleep(time.Duration(c.random.IntN(150)) * time.Millisecond)
	}
}

// stir returns while the servers are still at work on what the hosts did.
func (c *chaos) stir(hosts int) {
	for range hosts {
		h := c.hosts[c.random.IntN(len(c.hosts))]
		if stray, reboot := c.next(h.Name); reboot {
			c.reboots++
			h.Reboot()
		} else if stray != "" {
			c.strays = append(c.strays, stray)
			h.Run(stray)
		}
	}
	time.Sleep(time.Duration(c.random.IntN(20_000)) * time.Microsecond)
}

// watchAPI asks the servers in turn for their hosts.
func (c *chaos) watchAPI() (stop func()) {
	servers, end := c.servers, make(chan struct{})
	var done sync.WaitGroup
	done.Go(func() {
		for turn := 0; ; turn++ {
			hosts, _ := servers[turn%len(servers)].hosts() // It may be down.
			for _, host := range hosts {
				c.shown(host)
			}
			select {
			case <-end:
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	})
	return sync.OnceFunc(func() { close(end); done.Wait() })
}

func (c *chaos) caughtUp() error {
	hosts, err := c.servers[0].hosts()
	if err != nil || len(hosts) != len(c.hosts) {
		return fmt.Errorf("got %d hosts: %w", len(hosts), err)
	}
	for _, host := range hosts {
		c.shown(host)
		history, err := get[api.History](c.servers[1], "/v1/hosts/"+host.Name+"/history?limit=1000")
		if err == nil {
			err = c.settled(host, history.Changes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkFaults wants every stray program on record, also those that a reboot has erased.
func (c *chaos) checkFaults() {
	var recorded []string
	for page := (api.Faults{}); ; {
		page = must(get[api.Faults](c.servers[0], "/v1/faults?limit=1000&after="+page.Next))
		for _, row := range page.Faults {
			if row.Fault == nil {
				c.Fatalf("an honest host was accused of tamper: %+v", row.Tamper)
			}
			recorded = append(recorded, string(row.Fault.Name))
		}
		if page.Next == "" {
			break
		}
	}
	slices.Sort(recorded)
	if slices.Sort(c.strays); !slices.Equal(recorded, c.strays) {
		c.Errorf("the faults on record are\n%q, and the hosts ran\n%q", recorded, c.strays)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Logf("%d kills, %d stray programs, %d reboots, and %d alerts that came again", *kills, len(c.strays), c.reboots, c.repeats)
}

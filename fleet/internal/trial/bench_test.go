//go:build linux

package trial

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
)

var (
	wantedHosts = flag.Int("hosts", 20_000, "the benchmark's `number` of hosts")
	files       = flag.Int("files", 200, "the `number` of files in each host's log")
	interval    = flag.Duration("interval", time.Minute, "the benchmark's interval")
	intervals   = flag.Int("intervals", 2, "the `number` of intervals for which the steady fleet is measured")
)

const (
	// spareFiles are what a process needs beside one for each host.
	spareFiles = 100
	// The promise is this many hosts in this much memory.
	promisedHosts, promisedMemory = 20_000, 1024 * mib
)

func BenchmarkFleet(b *testing.B) {
	b.Run("sqlite", func(b *testing.B) { measure(b, storetest.SQLite(b)) })
	b.Run("postgres", func(b *testing.B) {
		server, err := storetest.Launch() // Unlike a test's, it waits for the disk.
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(server.Close)
		measure(b, server.URL(b))
	})
}

type benchmark struct {
	*rig
	database database
	// Each server has one crowd, of share hosts or the rest.
	servers      []*server
	crowds       []*crowd
	count, share int
	// empty is the servers' memory without hosts, and peak the most that they have had.
	empty, peak float64
	// perVerdict is the CPU time of the servers and the database, in the steady fleet.
	perVerdict time.Duration

	mu sync.Mutex
	// ran says when a host ran its stray program, until the alert comes.
	ran    map[string]time.Time
	delays []time.Duration
	// good has the hosts whose first alert has come.
	good   map[string]bool
	silent int
}

func row(what, format string, args ...any) {
	fmt.Printf("| %s | %s |\n", what, fmt.Sprintf(format, args...))
}

func measure(b *testing.B, db string) {
	m := &benchmark{count: *wantedHosts, ran: map[string]time.Time{}, good: map[string]bool{}}
	m.rig = newRig(b, db, *files, *interval, m.heard)
	m.patience = 15 * time.Minute
	m.database = m.openDatabase(db)
	most := openFiles() - spareFiles
	if !m.database.postgres {
		m.count = min(m.count, most) // Only one server can use the file.
	}
	for n := range (m.count + most - 1) / most {
		m.servers = append(m.servers, m.newServer(n))
		m.servers[n].awaitStart()
	}
	m.share, m.empty = (m.count+len(m.servers)-1)/len(m.servers), m.memory()
	fmt.Printf("\n## %s\n\n| What | Measured |\n|---|---|\n", b.Name())
	row("Hosts", "%d, with %d files each, at an interval of %v", m.count, *files, *interval)
	if *wantedHosts > most {
		row("Servers", "%d, since a process may open only %d files (`ulimit -Hn`)", len(m.servers), openFiles())
	}
	m.join()
	m.steady()
	m.restart()
	m.sumUp()
	b.ReportMetric(0, "ns/op")
}

func (m *benchmark) heard(alert store.Alert) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch at, ran := m.ran[alert.Host]; {
	case alert.State == store.Good:
		m.good[alert.Host] = true
	case alert.State == store.Silent && alert.Previous != store.Silent:
		m.silent++
	case alert.State == store.Bad && ran:
		m.delays = append(m.delays, time.Since(at))
		delete(m.ran, alert.Host)
	}
}

// awaitWebhook waits until none of what the webhook is to hear is missing.
func (m *benchmark) awaitWebhook(missing func() int) {
	m.await(100*time.Millisecond, func() error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if n := missing(); n > 0 {
			return fmt.Errorf("%d hosts have had no alert", n)
		}
		return nil
	})
}

// spent is what a phase took.
type spent struct {
	wall, servers, database, hosts time.Duration
	bytes                          float64
}

func (s spent) String() string {
	return fmt.Sprintf("%.1f s; CPU: servers %.1f s, PostgreSQL %.1f s, hosts %.1f s; load %s",
		s.wall.Seconds(), s.servers.Seconds(), s.database.Seconds(), s.hosts.Seconds(), loadAverage())
}

func (m *benchmark) cpu() (servers, hosts time.Duration) {
	for _, s := range m.servers {
		servers += cpuOf(s.process.Process.Pid)
	}
	for _, c := range m.crowds {
		hosts += cpuOf(c.pid)
	}
	return servers, hosts
}

func (m *benchmark) memory() (bytes float64) {
	for _, s := range m.servers {
		bytes += s.peakMemory()
	}
	return bytes
}

func (m *benchmark) during(phase func()) (s spent) {
	start, database, size := time.Now(), m.database.cpu(), m.database.size()
	servers, hosts := m.cpu()
	phase()
	s.servers, s.hosts = m.cpu()
	s.wall, s.servers, s.hosts, s.bytes = time.Since(start), s.servers-servers, s.hosts-hosts, m.database.size()-size
	for pid, now := range m.database.cpu() {
		s.database += now - database[pid]
	}
	m.peak = max(m.peak, m.memory())
	return s
}

// join has all hosts connect at once, each with a log that no server has seen.
func (m *benchmark) join() {
	hosts := make([]*simulate.Host, m.count)
	for n := range hosts {
		hosts[n] = m.image.Host(hostName(n))
	}
	added := m.during(func() { m.servers[0].add(hosts, true) })
	row("Adding them", "%v", added)
	first := m.during(func() {
		for n, s := range m.servers {
			m.crowds = append(m.crowds, m.newCrowd(casting{n * m.share, min((n+1)*m.share, m.count), *files, s.url, *interval}))
		}
		m.awaitWebhook(func() int { return m.count - len(m.good) })
	})
	row("Until the webhook has heard that all are good", "%v", first)
	bytes := added.bytes + first.bytes
	row("The database then", "%.0f MiB, or %.1f KiB a host; the servers have had %.0f MiB", bytes/mib, bytes/1024/float64(m.count), m.peak/mib)
}

func (m *benchmark) quotes() (sum int) {
	for _, c := range m.crowds {
		sum += c.quotes()
	}
	return sum
}

// steady has 1% of the hosts run a stray program in each interval, each another.
func (m *benchmark) steady() {
	length := time.Duration(*intervals) * *interval
	changes := min(max(*intervals*m.count/100, 1), m.count)
	before := m.quotes()
	s := m.during(func() {
		start := time.Now()
		for k, n := range rand.New(rand.NewPCG(1, 0)).Perm(m.count)[:changes] {
			m.mu.Lock()
			m.ran[hostName(n)] = time.Now()
			m.mu.Unlock()
			m.crowds[n/m.share].run(n, fmt.Sprint("/tmp/stray-", k))
			time.Sleep(time.Until(start.Add(length * time.Duration(k+1) / time.Duration(changes))))
		}
	})
	verdicts := max(m.quotes()-before, 1)
	m.perVerdict = (s.servers + s.database) / time.Duration(verdicts)
	row("The steady fleet", "%v", s)
	row("Attestations", "%d, at %v of CPU each; the oldest verdict on record is then %.1f s old",
		verdicts, m.perVerdict.Round(time.Microsecond), time.Since(m.database.oldestVerdict()).Seconds())
	row("The database's growth", "%.2f MiB for %d changes, or %.1f KiB each", s.bytes/mib, changes, s.bytes/1024/float64(changes))
	var delays []time.Duration
	m.awaitWebhook(func() int { delays = slices.Sorted(slices.Values(m.delays)); return len(m.ran) })
	at := func(percent int) time.Duration {
		return delays[(len(delays)-1)*percent/100].Round(100 * time.Microsecond)
	}
	row("From fault to alert", "median %v, 99th percentile %v, longest %v", at(50), at(99), at(100))
}

// restart kills all servers, and ends once every host has a newer verdict. The API calls a
// host silent by its verdict's age alone, before any alert does, so that age is what counts.
func (m *benchmark) restart() {
	for _, s := range m.servers {
		s.kill()
	}
	killed := time.Now()
	for _, s := range m.servers {
		s.start()
	}
	var age time.Duration
	s := m.during(func() {
		oldest := m.database.oldestVerdict()
		m.await(500*time.Millisecond, func() error {
			next := m.database.oldestVerdict()
			age = max(age, time.Since(oldest)) // It may have stood until just now.
			if oldest = next; oldest.Before(killed) {
				return fmt.Errorf("a verdict is still from %v", oldest)
			}
			return nil
		})
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	row("From kill -9 until all have a new verdict", "%v", s)
	row("Silence", "no verdict grew older than %.1f s, of %.0f s allowed; %d hosts went silent in the whole run", age.Seconds(), 3*interval.Seconds(), m.silent)
	if m.silent > 0 || age >= 3**interval {
		m.Error("hosts went silent")
	}
}

func (m *benchmark) sumUp() {
	perHost, oneEmpty := (m.peak-m.empty)/float64(m.count), m.empty/float64(len(m.servers))
	row("The servers' peak memory", "%.0f MiB, or %.1f KiB a host", m.peak/mib, perHost/1024)
	row("The most hosts, extrapolated", "%.0f in 1 GiB, and %d on two cores that do nothing but steady attestations",
		(promisedMemory-oneEmpty)/perHost, 2**interval/max(m.perVerdict, 1))
	if m.count <= promisedHosts && m.peak > promisedMemory {
		m.Error("the servers took more than 1 GiB")
	}
}

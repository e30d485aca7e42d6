//go:build e2e && linux

package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest"
)

const longInterval, shortInterval = time.Minute, 3 * time.Second

// The fleet knows the guest under two names, one for each way of reaching it.
const bySSH, byDial = "by-ssh", "by-dial"

var bothWays = []string{bySSH, byDial}

// watched is a machine that dendro-fleet attests from outside.
type watched struct {
	*installed
	options guest.Options
	server  *fleetServer
	webhook *webhook
}

// TestFleet is one story: each scenario starts in the state that the one before has left.
func TestFleet(t *testing.T) {
	t.Parallel()
	m := watch(t, guest.Options{Kernel: "6.12", Network: true})
	if !t.Run("stray programs", m.testStrayPrograms) {
		return
	}
	m.server.stop()
	m.server.start(t, shortInterval)
	_ = t.Run("reboot", m.testReboot) &&
		t.Run("stopped agent", m.testStoppedAgent) &&
		t.Run("pulled network", m.testPulledNetwork)
	m.server.stop()
	t.Run("packaged server", m.testPackagedServer)
}

// watch returns when the machine is good both ways. The system's own programs pass by their names.
func watch(t *testing.T, options guest.Options) *watched {
	s := &fleetServer{program: guest.BuildForHost(t, "./cmd/dendro-fleet"), dir: t.TempDir()}
	m := &watched{install(t, options), options, s, startWebhook(t)}
	evidence := filepath.Join(s.dir, "evidence.json")
	check(t, os.WriteFile(evidence, []byte(m.Run(t, "dendro", "quote", "--nonce", newNonce())), 0o644))
	s.tool(t, m.dendro, "reference", evidence, "--exclude", "/usr/", "--exclude", "/etc/", "-o", "good.ref")
	s.tool(t, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=fleet",
		"-addext", "subjectAltName=IP:127.0.0.1,IP:"+guest.OutsideIP, "-keyout", "tls.key", "-out", "tls.pem")
	s.flags = []string{"--reference", "good.ref", "--webhook", m.webhook.url, "--via", "ssh -F ssh_config {} dendro relay"}
	m.startSSHD(t)
	s.start(t, longInterval)
	s.ask(t, "add", bySSH, "--key", m.key)
	s.ask(t, "add", byDial, "--key", m.key, "--dials")

	m.Forward(t, func() string { return *s.port.Load() })
	m.Copy(t, filepath.Join(s.dir, "tls.pem"), "/etc/dendro/fleet-ca.pem")
	m.Put(t, "/etc/dendro/relay.env", 0o600, []byte("URL=https://"+guest.Outside+"\nOPTIONS=--name "+byDial+" --ca /etc/dendro/fleet-ca.pem\n"))
	m.Shell(t, "chmod 644 /etc/dendro/fleet-ca.pem; systemctl enable --now dendro-relay.service")
	m.awaitState(t, "good")
	return m
}

// allowRelay lets the key in $1 run the relay as member, and nothing else.
const allowRelay = `mkdir -p /home/member/.ssh; echo "restrict,command=\"dendro relay\" $1" >>/home/member/.ssh/authorized_keys`

func (m *watched) startSSHD(t *testing.T) {
	dir := m.server.dir
	m.server.tool(t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "id")
	key, err := os.ReadFile(filepath.Join(dir, "id.pub"))
	check(t, err)
	m.Shell(t, allowRelay+"; systemctl enable --now ssh.service", strings.TrimSpace(string(key)))
	host, port, err := net.SplitHostPort(m.SSH(t))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, "known_hosts"), append([]byte("guest "), m.Get(t, "/etc/ssh/ssh_host_ed25519_key.pub")...), 0o644))
	check(t, os.WriteFile(filepath.Join(dir, "ssh_config"), fmt.Appendf(nil,
		"HostName %s\nPort %s\nUser member\nHostKeyAlias guest\nUserKnownHostsFile known_hosts\nIdentityFile id\nIdentityAgent none\n", host, port), 0o644))
}

// awaitState returns when the API shows a state both ways, and so does the last alert.
func (m *watched) awaitState(t *testing.T, state string) (hosts []fleetHost) {
	t.Helper()
	for _, name := range bothWays {
		var h fleetHost
		guest.Await(t, name+" to be "+state, func() bool {
			alerts := m.webhook.alerts(name)
			if len(alerts) == 0 || alerts[len(alerts)-1].State != state {
				return false
			}
			before := h.Trouble
			if h = m.server.host(t, name); h.Trouble != before && h.Trouble != "" {
				t.Logf("%s is %s: %s", name, h.State, h.Trouble)
			}
			return h.State == state
		})
		hosts = append(hosts, h)
	}
	return hosts
}

// testStrayPrograms runs each program only when the one before has been reported.
// An interval has one regular attestation, so that hints must bring the rest.
func (m *watched) testStrayPrograms(t *testing.T) {
	const programs = 3
	var first time.Time
	for i := range programs {
		name := fmt.Sprint("/dev/shm/stray-", i)
		m.Put(t, name, 0o755, tiny(name))
		checkpoint := m.nextCheckpoint(t)
		started := time.Now()
		if m.Run(t, name); i == 0 {
			first = started
		}
		at := <-checkpoint
		for _, host := range bothWays {
			a := m.webhook.awaitFault(t, host, name)
			t.Logf("%s: %s reached the webhook %.2f s after its checkpoint (target: 2 s), and %.2f s after it was started",
				host, name, a.arrived.Sub(at).Seconds(), a.arrived.Sub(started).Seconds())
			if a.State != "bad" || len(a.Faults) != i+1 || len(a.Tamper) > 0 {
				t.Errorf("got %+v, want bad with %d faults", a, i+1)
			}
			if took := a.arrived.Sub(first); took >= longInterval {
				t.Fatalf("%s: %d programs took %v, so they may have waited for the interval", host, i+1, took)
			}
		}
	}
}

// nextCheckpoint tells when the agent reports one to a client that needs no network.
func (m *watched) nextCheckpoint(t *testing.T) <-chan time.Time {
	relay := m.Start(t, "dendro", "relay")
	t.Cleanup(func() { relay.Wait(t) })
	body := fmt.Sprintf(`{"checkpoints":%d}`, m.status(t).Checkpoints)
	_, err := fmt.Fprintf(relay, "POST /v1/wait HTTP/1.1\r\nHost: dendro\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	check(t, err)
	reply, err := http.ReadResponse(bufio.NewReader(relay), nil) //nolint:bodyclose // Its reader closes it.
	if check(t, err); reply.StatusCode != http.StatusOK {
		t.Fatalf("the agent answered %s", reply.Status)
	}
	at := make(chan time.Time, 1)
	go func() {
		defer reply.Body.Close()
		_, _ = io.Copy(io.Discard, reply.Body)
		at <- time.Now()
	}()
	return at
}

func (m *watched) testReboot(t *testing.T) {
	m.PowerOff(t)
	for _, h := range m.awaitState(t, "silent") {
		if !h.ran("/dev/shm/stray-0") {
			t.Errorf("silence hides the faults: %+v", h)
		}
	}
	m.PowerOn(t, m.options)
	for _, h := range m.awaitState(t, "good") {
		if len(h.Faults) > 0 || h.Unacknowledged != 3 {
			t.Errorf("got %+v, want no fault in this boot and 3 on record", h)
		}
	}
}

func (m *watched) testStoppedAgent(t *testing.T) {
	m.Run(t, "systemctl", "stop", "dendro.socket", "dendro.service")
	m.awaitState(t, "silent")
	m.awaitTrouble(t)
	m.Run(t, "systemctl", "start", "dendro.service")
	m.awaitState(t, "good")
}

// awaitTrouble returns when the server has given up both streams, and says why.
func (m *watched) awaitTrouble(t *testing.T) {
	for _, name := range bothWays {
		guest.Await(t, "the trouble of "+name, func() bool { return m.server.host(t, name).Trouble != "" })
	}
}

func (m *watched) testPulledNetwork(t *testing.T) {
	m.SetCable(t, false)
	name, _ := m.runFresh(t)
	if full {
		m.awaitTrouble(t)
	}
	for _, h := range m.awaitState(t, "silent") {
		if h.ran(name) {
			t.Errorf("the fault came through a pulled cable: %+v", h)
		}
	}
	m.SetCable(t, true)
	for _, h := range m.awaitState(t, "bad") {
		if !h.ran(name) || len(h.Faults) != 1 {
			t.Errorf("got %+v, want just %s, which ran while the cable was out", h, name)
		}
	}
}

// testPackagedServer has the unit of dendro-fleet attest its own machine, with ssh inside its sandbox.
func (m *watched) testPackagedServer(t *testing.T) {
	m.Run(t, "systemd-analyze", "security", "--threshold=25", "dendro-relay.service")
	m.Run(t, "systemctl", "stop", "dendro-relay.service")
	m.Put(t, "/tmp/fleet.deb", 0o644, debOf(t, "dendro-fleet", "1.0.0"))
	m.Run(t, "dpkg", "--install", "/tmp/fleet.deb")
	m.Run(t, as("dendro-fleet", "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "/var/lib/dendro-fleet/.ssh/id_ed25519")...)
	m.Shell(t, allowRelay, strings.TrimSpace(string(m.Get(t, "/var/lib/dendro-fleet/.ssh/id_ed25519.pub"))))
	m.Shell(t, `echo "127.0.0.1 $(cat /etc/ssh/ssh_host_ed25519_key.pub)" >/etc/ssh/ssh_known_hosts
		echo "OPTIONS=\"--via 'ssh {} dendro relay'\"" >>/etc/dendro-fleet/dendro-fleet.env
		systemctl start dendro-fleet.service`)
	m.awaitPackaged(t, "dendro-fleet hosts")
	m.Shell(t, "dendro key | dendro-fleet add member@127.0.0.1 --key -"+packagedToken)
	m.awaitPackaged(t, "dendro-fleet hosts --check")
	if page := m.Run(t, "curl", "--silent", "--fail", "http://127.0.0.1:8470/"); !strings.Contains(page, "<title>") {
		t.Errorf("the page is %.200q", page)
	}
	if restarts := m.Run(t, "systemctl", "show", "--value", "--property", "NRestarts", "dendro-fleet.service"); restarts != "0\n" {
		t.Errorf("dendro-fleet.service died %s times", strings.TrimSpace(restarts))
	}
	m.Run(t, "systemctl", "stop", "dendro-fleet.service")
	m.wantHealthy(t)
}

const packagedToken = " --token-file /var/lib/dendro-fleet/token"

// awaitPackaged runs a command of the packaged server until it succeeds.
func (m *watched) awaitPackaged(t *testing.T, command string) {
	t.Helper()
	var last string
	guest.Await(t, command, func() bool {
		result := m.Try(t, nil, "sh", "-c", command+packagedToken+" 2>&1")
		if said := string(result.Stdout); said != last {
			last = said
			t.Log(strings.TrimSpace(said))
		}
		if result.Exit != 0 {
			time.Sleep(time.Second) // An emulated guest needs its processors for the server.
		}
		return result.Exit == 0
	})
}

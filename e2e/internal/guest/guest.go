//go:build linux

// Package guest boots Debian under QEMU, with systemd and an swtpm, and lets a
// test on the host run commands in it. It uses KVM where that works.
//
// Methods take the test that they should fail, so that subtests can share one
// boot. When a test fails, the guest's console and journal stay in
// .cache/e2e/logs.
package guest

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest/internal/wire"
)

// staleBreakpoint marks the one failed boot that gets a second try. The kernel
// patches its own code behind a breakpoint, and QEMU's other emulated processor
// can, rarely, still run the breakpoint after it is gone.
const staleBreakpoint = "int3: 0000 [#1]"

// Options describe one boot.
type Options struct {
	// Kernel is one of Kernels. A guest cannot change to or from Testing.
	Kernel string
	// CommandLine is added to the kernel's.
	CommandLine string
	// NoTPM leaves the TPM out.
	NoTPM bool
	// TreeTPM gives the guest dendro-vtpm in place of a bare swtpm.
	TreeTPM bool
	// Restarts keeps QEMU running when the guest reboots, which Restart needs.
	Restarts bool
	// OneCPU leaves the second processor out. Suspend needs that: an emulated
	// machine with a TPM and two processors often crashes while it wakes.
	OneCPU bool
	// CountInstructions emulates one processor whose clock moves one nanosecond
	// for each instruction. While the guest is idle, the clock runs as the host's does.
	CountInstructions bool
	// AllUnits runs the units and generators that are otherwise masked to save time.
	AllUnits bool
	// Disk is the image of a second, read-only disk, which the guest finds as /dev/vdb.
	Disk string
	// Network adds a network card, which reaches only what SSH and Forward lead to.
	Network bool

	// firmware is nil where QEMU loads the kernel itself.
	firmware *Firmware
}

// Guest is a machine with a disk and a TPM of its own.
type Guest struct {
	image, dir string
	kvm        bool
	console    *os.File
	machine    *machine
	monitoring sync.Mutex
}

// Result is how a command ended. Exit is -1 after a signal.
type Result = wire.Result

// Boot starts a new machine and returns when it has reached multi-user.target.
// The machine ends with the test.
func Boot(t testing.TB, o Options) *Guest {
	t.Helper()
	root := Repository(t)
	g := &Guest{image: imageFor(t, o.Kernel), machine: &machine{}}
	logs := filepath.Join(root, ".cache", "e2e", "logs")
	check(t, os.MkdirAll(logs, 0o755))
	g.kvm = hasKVM(filepath.Dir(logs), filepath.Join(g.image, o.Kernel, "vmlinuz"))
	var err error
	g.console, err = os.CreateTemp(logs, strings.ReplaceAll(t.Name(), "/", "-")+"-*.log")
	check(t, err)
	// The path of t.TempDir can be too long for a socket.
	g.dir, err = os.MkdirTemp("", "dendro-guest-")
	check(t, err)
	t.Cleanup(func() { g.close(t) })
	output(t, exec.Command("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", filepath.Join(g.image, "root.img"), filepath.Join(g.dir, "disk")))
	if o.firmware != nil {
		// Emulated firmware is slow to hash a kernel for each of swtpm's four banks.
		output(t, exec.Command("swtpm_setup", "--tpm2", "--tpmstate", g.dir, "--pcr-banks", "sha256", "--config", os.DevNull))
	}
	g.PowerOn(t, o)
	return g
}

// PowerOn boots a guest that is powered off.
func (g *Guest) PowerOn(t testing.TB, o Options) {
	t.Helper()
	if o.firmware == nil {
		initrd, err := porterArchive(Build(t, porterPackage), filepath.Join(g.image, o.Kernel, "modules"))
		check(t, err)
		check(t, os.WriteFile(filepath.Join(g.dir, "initrd"), initrd, 0o644))
	}
	if o.Network {
		output(t, exec.Command("cp", BuildForHost(t, porterPackage), g.dir))
	}
	if o.TreeTPM {
		output(t, exec.Command("cp", BuildForHost(t, "./cmd/dendro-vtpm"), g.dir))
	}
	start := time.Now()
	earlier := len(g.readConsole(t))
	g.machine = &machine{}
	err := g.machine.powerOn(g.dir, g.image, o, g.kvm, g.console)
	if err != nil && !g.kvm && strings.Contains(g.readConsole(t)[earlier:], staleBreakpoint) {
		t.Logf("booting again, as the emulated kernel died of %q", staleBreakpoint)
		g.machine.cutPower()
		g.machine = &machine{}
		err = g.machine.powerOn(g.dir, g.image, o, g.kvm, g.console)
	}
	check(t, err)
	t.Logf("booted %+v in %.1f s; KVM: %v", o, time.Since(start).Seconds(), g.kvm)
	if o.Network {
		g.Shell(t, configureCard)
	}
}

func (g *Guest) readConsole(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile(g.console.Name())
	check(t, err)
	return string(text)
}

func (g *Guest) close(t testing.TB) {
	if t.Failed() {
		var journal Result
		if call(g.machine, "Run", wire.Command{Args: []string{"journalctl", "--no-pager", "-o", "short-monotonic"}}, &journal, time.Minute) == nil {
			fmt.Fprintf(g.console, "\nThe journal:\n%s", journal.Stdout)
		}
		t.Logf("the guest's console is in %s", g.console.Name())
	} else {
		os.Remove(g.console.Name())
	}
	g.machine.cutPower()
	g.console.Close()
	os.RemoveAll(g.dir)
}

// Reboot shuts down in order, and boots again with the same disk and TPM.
func (g *Guest) Reboot(t testing.TB, o Options) {
	t.Helper()
	g.PowerOff(t)
	g.PowerOn(t, o)
}

// Restart reboots a guest with Restarts, while QEMU and the TPM's process keep running.
func (g *Guest) Restart(t testing.TB) {
	t.Helper()
	listener, err := listenForPorter(g.dir)
	check(t, err)
	defer listener.Close()
	// The delay lets the porter answer.
	g.Run(t, "systemd-run", "--on-active=1", "--timer-property=AccuracySec=1ms", "systemctl", "reboot")
	g.machine.porter.Close() // QEMU connects again by itself.
	check(t, g.machine.awaitPorter(listener))
}

// PowerOff shuts down in order, and keeps the disk and the TPM.
func (g *Guest) PowerOff(t testing.TB) {
	t.Helper()
	// The porter may be gone before it can answer.
	_ = call(g.machine, "Run", wire.Command{Args: []string{"systemctl", "--no-block", "poweroff"}}, &Result{}, patience)
	select {
	case <-g.machine.qemu.ended:
	case <-time.After(patience):
		t.Fatalf("the guest did not power off in %v", patience)
	}
	g.machine.cutPower()
}

// Suspend suspends a guest with OneCPU to RAM, and returns when it has woken.
func (g *Guest) Suspend(t testing.TB) {
	t.Helper()
	g.Shell(t, "rtcwake --mode mem --seconds 6")
}

// Put writes a file, in place if it exists, and makes the folders above it.
func (g *Guest) Put(t testing.TB, path string, mode fs.FileMode, data []byte) {
	t.Helper()
	check(t, call(g.machine, "Put", wire.File{Path: path, Mode: mode, Data: data}, &struct{}{}, patience))
}

// Copy copies a file of the host into the guest, with its mode.
func (g *Guest) Copy(t testing.TB, from, to string) {
	t.Helper()
	info, err := os.Stat(from)
	check(t, err)
	data, err := os.ReadFile(from)
	check(t, err)
	g.Put(t, to, info.Mode().Perm(), data)
}

// Get reads a file.
func (g *Guest) Get(t testing.TB, path string) []byte {
	t.Helper()
	var data []byte
	check(t, call(g.machine, "Get", path, &data, patience))
	return data
}

// Try runs a command as root. Only a command that cannot be started fails the test.
func (g *Guest) Try(t testing.TB, stdin []byte, args ...string) Result {
	t.Helper()
	var result Result
	if err := call(g.machine, "Run", wire.Command{Args: args, Stdin: stdin}, &result, patience); err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return result
}

// Run runs a command as root that must succeed, and returns its output.
func (g *Guest) Run(t testing.TB, args ...string) string {
	t.Helper()
	result := g.Try(t, nil, args...)
	if result.Exit != 0 {
		t.Fatalf("%q: exit %d\n%s%s", args, result.Exit, result.Stdout, result.Stderr)
	}
	return string(result.Stdout)
}

// Shell is Run for a script, which ends at its first failure and gets args as $1 and so on.
func (g *Guest) Shell(t testing.TB, script string, args ...string) string {
	t.Helper()
	return g.Run(t, append([]string{"sh", "-ec", script, "sh"}, args...)...)
}

// Await polls until the condition holds. It fails the test after some minutes.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience / 2); !condition(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

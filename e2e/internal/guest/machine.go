//go:build linux

package guest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"example.com/dendro/e2e/internal/guest/internal/wire"
)

// patience bounds every wait for the guest. It is generous because an
// emulated guest may share its cores with others.
const patience = 10 * time.Minute

// machine is the guest from one power-on to the next power-off.
type machine struct {
	qemu, swtpm *child
	porter      *rpc.Client
}

// child is a process on the host.
type child struct {
	process *os.Process
	ended   chan struct{}
}

func startChild(cmd *exec.Cmd, log *os.File) (*child, error) {
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	c, started := &child{ended: make(chan struct{})}, make(chan error)
	go func() {
		// The signal comes when the thread that started the child ends.
		runtime.LockOSThread()
		defer close(c.ended)
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	c.process = cmd.Process
	return c, nil
}

func (c *child) kill() {
	if c != nil {
		_ = c.process.Kill()
		<-c.ended
	}
}

// powerOn boots from the disk and the TPM state in dir, and waits for the porter.
func (m *machine) powerOn(dir, image string, o Options, kvm bool, console *os.File) error {
	listener, err := listenForPorter(dir)
	if err != nil {
		return err
	}
	defer listener.Close()
	qemu := exec.Command("qemu-system-x86_64", qemuArgs(image, o, kvm)...)
	qemu.Dir = dir
	if o.Disk != "" {
		qemu.Args = append(qemu.Args, "-drive", "format=raw,if=virtio,readonly=on,file="+o.Disk)
	}
	if !o.NoTPM {
		start := m.startTPM
		if o.TreeTPM {
			start = m.startTreeTPM
		}
		control, err := start(dir, console)
		if err != nil {
			return err
		}
		defer control.Close()
		qemu.ExtraFiles = []*os.File{control}
		qemu.Args = append(qemu.Args, "-chardev", "socket,id=tpm,fd=3", "-tpmdev", "emulator,id=tpm,chardev=tpm", "-device", "tpm-tis,tpmdev=tpm")
	}
	if m.qemu, err = startChild(qemu, console); err != nil {
		return err
	}
	return m.awaitPorter(listener)
}

func listenForPorter(dir string) (net.Listener, error) {
	return net.Listen("unix", filepath.Join(dir, "port"))
}

// awaitPorter takes QEMU's connection, and waits until the guest has booted.
func (m *machine) awaitPorter(listener net.Listener) error {
	go func(ended <-chan struct{}) {
		<-ended
		listener.Close()
	}(m.qemu.ended)
	conn, err := listener.Accept()
	if err != nil {
		return fmt.Errorf("QEMU did not start: %w", err)
	}
	var hello [1]byte
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	if _, err := io.ReadFull(conn, hello[:]); err != nil || hello[0] != wire.Hello {
		return errors.Join(errors.New("the guest did not finish booting"), err, conn.Close())
	}
	m.porter = rpc.NewClient(conn)
	return conn.SetReadDeadline(time.Time{})
}

// startTPM starts swtpm, and returns QEMU's end of its control channel.
func (m *machine) startTPM(dir string, console *os.File) (*os.File, error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "qemu"), os.NewFile(uintptr(pair[1]), "swtpm")
	defer theirs.Close()
	cmd := exec.Command("swtpm", "socket", "--tpm2", "--tpmstate", "dir="+dir, "--ctrl", "type=unixio,clientfd=3")
	cmd.ExtraFiles = []*os.File{theirs}
	if m.swtpm, err = startChild(cmd, console); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return ours, nil
}

// startTreeTPM is startTPM for the dendro-vtpm in dir.
func (m *machine) startTreeTPM(dir string, console *os.File) (_ *os.File, err error) {
	socket := filepath.Join(dir, "tpm.sock")
	if m.swtpm, err = startChild(exec.Command(filepath.Join(dir, "dendro-vtpm"), "serve", "--state", dir, "--socket", socket), console); err != nil {
		return nil, err
	}
	for {
		if conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket}); err == nil {
			defer conn.Close()
			return conn.File()
		}
		select {
		case <-m.swtpm.ended:
			return nil, errors.New("dendro-vtpm did not start")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

const kernelArguments = "console=ttyS0 loglevel=5 panic=-1 no_timer_check tsc=reliable mitigations=off " +
	"cryptomgr.notests norandmaps audit=0 init_on_alloc=0 systemd.show_status=error " +
	"systemd.default_timeout_start_sec=10min "

func qemuArgs(image string, o Options, kvm bool) []string {
	// Emulation is quickest with a plain processor, and without defences against real ones.
	args := []string{"-accel", "tcg,thread=multi", "-cpu", "qemu64,+rdrand"}
	if kvm {
		args = []string{"-accel", "kvm", "-cpu", "host"}
	}
	cpus := "2"
	if o.OneCPU {
		cpus = "1"
	}
	if o.CountInstructions {
		// With sleep=off an idle clock jumps to the next timer, so that waits for the host time out.
		args, cpus = []string{"-accel", "tcg,thread=single", "-cpu", "qemu64,+rdrand", "-icount", "shift=0"}, "1"
	}
	commandLine := kernelArguments + o.CommandLine
	if o.Network {
		args, commandLine = append(args, networkArgs()...), commandLine+" net.ifnames=0"
	}
	if o.AllUnits {
		commandLine += " " + wire.AllUnits + "=1"
	}
	port := "socket,id=port,path=port"
	if o.Restarts {
		port += ",reconnect=1"
	} else {
		args = append(args, "-no-reboot")
	}
	args = append(args,
		"-smp", cpus, "-m", "1024", "-nodefaults", "-no-user-config", "-display", "none", "-serial", "stdio",
		"-drive", "file=disk,format=qcow2,if=virtio,cache=unsafe",
		"-device", "virtio-serial", "-chardev", port, "-device", "virtserialport,chardev=port",
	)
	if o.firmware != nil {
		return append(args, o.firmware.qemuArgs()...)
	}
	return append(args, "-kernel", filepath.Join(image, o.Kernel, "vmlinuz"), "-initrd", "initrd", "-append", commandLine)
}

// hasKVM reports whether a kernel gets through its start under KVM. Inside some
// virtual machines /dev/kvm opens, but a guest hardly moves. Finding that out
// takes time, so the answer is kept until the host reboots.
func hasKVM(cache, kernel string) bool {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	unusable := filepath.Join(cache, "no-kvm-"+strings.TrimSpace(string(boot)))
	if _, err := os.Stat(unusable); err == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	// With no disk the kernel panics, which ends QEMU.
	out, _ := exec.CommandContext(ctx, "qemu-system-x86_64", "-accel", "kvm", "-cpu", "host", "-m", "512", "-nodefaults", "-display", "none",
		"-serial", "stdio", "-no-reboot", "-kernel", kernel, "-append", "console=ttyS0 quiet panic=-1").Output()
	if ctx.Err() != nil {
		_ = os.WriteFile(unusable, nil, 0o644) // Otherwise we find out again.
	}
	return bytes.Contains(out, []byte("Unable to mount root fs"))
}

// call calls a method of the porter.
func call[Request, Reply any](m *machine, method string, request Request, reply *Reply, limit time.Duration) error {
	if m.porter == nil {
		return errors.New("the guest is not running")
	}
	done := make(chan error, 1)
	go func() { done <- m.porter.Call("Porter."+method, request, reply) }()
	select {
	case err := <-done:
		return err
	case <-time.After(limit):
		return fmt.Errorf("the guest gave no answer in %v", limit)
	}
}

// cutPower ends the processes, whatever the guest is doing.
func (m *machine) cutPower() {
	m.qemu.kill()
	m.swtpm.kill()
	if m.porter != nil {
		m.porter.Close()
	}
}

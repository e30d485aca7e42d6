//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/recording"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// machine is an swtpm that has booted, a file for the kernel's log, and a daemon.
type machine struct {
	*lab
	name     string
	tpm      *swtpm.TPM
	boot     imalog.Record
	records  int
	client   *client.Client
	daemon   *exec.Cmd
	finished chan struct{}
}

// newMachine returns a machine whose log holds the boot aggregate.
func (l *lab) newMachine() *machine {
	l.machines++
	m := &machine{lab: l, name: fmt.Sprint("machine", l.machines)}
	m.tpm = must(swtpm.Start(m.file("tpm")))
	m.client = client.New(m.file("run"))
	l.atEnd(func() { m.stop(); _ = m.tpm.Close() })
	firmware, log := recording.Boot()
	check(m.tpm.PlayFirmware(firmware))
	m.boot = must(imalog.Parse(log))[0].Record
	m.measure(m.boot)
	return m
}

func (m *machine) file(name string) string { return m.path(m.name + "." + name) }

// changedFiles writes the log "good", of size records with the boot aggregate. It
// returns that log's files, some of them changed: the first, and others evenly spread.
func (m *machine) changedFiles(size, changes int) []imalog.Record {
	files := evidencetest.Files(1, size)
	m.write(m.name+".good", binaryLog(append(files, m.boot)))
	for i := range changes {
		at := i * len(files) / changes
		files[at] = evidencetest.File(string(sml.RecordItem(files[at]).Name), fmt.Sprint("changed ", i))
	}
	return files
}

// args splits a command line, in which @ stands for the start of the machine's file names.
func (m *machine) args(line string) []string {
	return strings.Fields(strings.ReplaceAll(line, "@", m.name+"."))
}

func binaryLog(records []imalog.Record) (data []byte) {
	for _, record := range records {
		data = must(record.AppendBinary(data))
	}
	return data
}

// log appends records to the kernel's log, without extending them.
func (m *machine) log(data []byte, records int) {
	file := must(os.OpenFile(m.file("ima"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	_, err := file.Write(data)
	check(errors.Join(err, file.Close()))
	m.records += records
}

// measure does what the kernel does: it logs, then extends.
func (m *machine) measure(records ...imalog.Record) {
	m.log(binaryLog(records), len(records))
	check(m.tpm.PlayIMA(records...))
}

// start starts the daemon with these further flags, and waits until it has
// checkpointed the log.
func (m *machine) start(flags string) {
	m.write("empty.toml", nil)
	args := m.args("--config empty.toml --exec off --anchor none --ima-log @ima --run-dir @run --state-dir @state " + flags)
	m.daemon = exec.Command(filepath.Join(m.bin, "dendrod"), append([]string{"--tpm", "unix:" + m.tpm.Socket}, args...)...)
	m.daemon.Dir, m.daemon.Env = m.dir, m.environment()
	messages := must(os.Create(m.file("messages")))
	defer messages.Close()
	m.daemon.Stderr, m.daemon.SysProcAttr = messages, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(m.daemon.Start())
	m.finished = make(chan struct{})
	go func() { _ = m.daemon.Wait(); close(m.finished) }()
	m.settle()
}

// settle waits until all records are checkpointed.
func (m *machine) settle() sml.Status {
	for {
		if s, err := m.client.Status(m.ctx); err == nil && s.Measurements >= uint64(m.records) && s.Waiting == 0 {
			return s
		}
		m.pause()
	}
}

// pause waits a moment for a daemon that must still be running.
func (m *machine) pause() {
	select {
	case <-m.ctx.Done():
		check(m.ctx.Err())
	case <-m.finished:
		check(fmt.Errorf("dendrod has ended: %s", must(os.ReadFile(m.file("messages")))))
	case <-time.After(5 * time.Millisecond):
	}
}

// peak returns the most resident memory that the running daemon has had. Unlike
// the figure in rusage, this one starts afresh at an exec.
func (m *machine) peak() (kib byteCount) {
	_, line, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", m.daemon.Process.Pid)))), "VmHWM:")
	must(fmt.Sscan(line, &kib))
	return kib << 10
}

// busy returns the CPU time that the running daemon has taken.
func (m *machine) busy() time.Duration {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on every architecture.
	_, stat, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", m.daemon.Process.Pid)))), ") ")
	var user, system time.Duration
	must(fmt.Sscan(strings.Join(strings.Fields(stat)[11:13], " "), &user, &system))
	return (user + system) * tick
}

// stop ends the daemon, if one runs.
func (m *machine) stop() {
	if m.client.Close(); m.finished != nil {
		_ = m.daemon.Process.Signal(syscall.SIGTERM) // It may have ended.
		<-m.finished
	}
}

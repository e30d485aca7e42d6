package doctor

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/agent"
	"example.com/dendro/internal/cli/recording"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/daemon/config"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/internal/tpm/vtpm/vtpmtest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

const (
	imaLogFile = "sys/kernel/security/ima/binary_runtime_measurements"
	policyFile = "sys/kernel/security/ima/policy"
	lsmFile    = "sys/kernel/security/lsm"
)

// machine is an swtpm and a made-up root folder, with nothing wrong in it
// except that no daemon runs.
type machine struct {
	*testing.T
	root string
	tpm  *swtpm.TPM
}

func (m *machine) must(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func newMachine(t *testing.T) *machine {
	t.Parallel()
	m := &machine{T: t}
	var err error
	m.root, err = os.MkdirTemp("", "doctor") // t.TempDir may be too long for a socket.
	m.must(err)
	t.Cleanup(func() { _ = os.RemoveAll(m.root) })
	m.tpm, err = swtpm.Start(t.TempDir())
	m.must(err)
	process := m.tpm // A test may take another.
	t.Cleanup(func() { _ = process.Close() })
	policy, err := os.ReadFile("../../../packaging/ima-policy")
	m.must(err)
	m.write(policyFile, string(policy))
	m.write(lsmFile, "capability,bpf")
	firmware, _ := recording.Boot()
	m.write("firmware.log", string(firmware))
	m.write("sys/kernel/btf/vmlinux", "")
	m.write("proc/1/comm", "systemd\n")
	m.measured("boot_aggregate", "/usr/bin/ls")
	m.configure("")
	return m
}

func (m *machine) write(name, content string) {
	path := filepath.Join(m.root, name)
	m.must(os.MkdirAll(filepath.Dir(path), 0o700))
	m.must(os.WriteFile(path, []byte(content), 0o600))
}

func (m *machine) remove(name string) { m.must(os.RemoveAll(filepath.Join(m.root, name))) }

func (m *machine) measured(names ...string) {
	var log []byte
	for _, name := range names {
		record := imalog.NewRecord("sha256", make([]byte, 32), name)
		m.must(m.tpm.PlayIMA(record))
		var err error
		log, err = record.AppendBinary(log)
		m.must(err)
	}
	m.write(imaLogFile, string(log))
}

// configure writes one line of settings, and paths that stay within the test.
func (m *machine) configure(line string) {
	settings := line + "\n"
	for key, value := range map[string]string{
		"tpm": "unix:" + m.tpm.Socket, "ima_log": m.root + "/" + imaLogFile, "run_dir": m.root + "/run", "state_dir": m.root + "/state",
		"firmware_log": m.root + "/firmware.log", "systemd_log": m.root + "/systemd.log",
	} {
		if !strings.HasPrefix(line, key+" ") {
			settings += fmt.Sprintf("%s = %q\n", key, value)
		}
	}
	m.write(config.DefaultFile, settings)
}

// start runs a daemon, which loads no eBPF, and waits for its status to satisfy ok.
func (m *machine) start(ok func(sml.Status) bool, flags ...string) *agent.Agent {
	c, err := config.Load(append(flags, "--exec=off", "--config", m.root+config.DefaultFile), "", io.Discard)
	m.must(err)
	a, err := agent.Open(c)
	m.must(err)
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- a.Run(ctx) }()
	m.Cleanup(func() { stop(); m.must(<-done) })
	m.until(a, ok)
	return a
}

func settled(s sml.Status) bool { return s.Waiting == 0 }

func (m *machine) until(a *agent.Agent, ok func(sml.Status) bool) {
	for tries := 0; !ok(a.Status()); tries++ {
		if time.Sleep(5 * time.Millisecond); tries > 12000 {
			m.Fatalf("the status stays %+v", a.Status())
		}
	}
}

func (m *machine) examine() Report {
	r, err := Examine(m.Context(), Options{Root: m.root})
	m.must(err)
	return r
}

func TestFindings(t *testing.T) {
	set := func(line string) func(*machine) { return func(m *machine) { m.configure(line) } }
	write := func(name, content string) func(*machine) { return func(m *machine) { m.write(name, content) } }
	remove := func(name string) func(*machine) { return func(m *machine) { m.remove(name) } }
	start := func(flags ...string) func(*machine) { return func(m *machine) { m.start(settled, flags...) } }
	noTPM := func(m *machine) { m.configure(fmt.Sprintf("tpm = %q", m.root+"/absent")) }
	keylime := write("proc/412/comm", "keylime_agent\n")
	locked := func(m *machine) { m.must(m.tpm.ChangePassword(tpm2.TPMRHEndorsement, "", "sesame")) }
	confidential := write("sys/kernel/security/lockdown", "none integrity [confidentiality]\n")
	treeTPM := func(m *machine) {
		m.tpm = vtpmtest.Start(m)
		m.measured("boot_aggregate")
		m.configure("")
	}
	strayLeaf := func(m *machine) {
		chip, err := tpm.Open(m.tpm.Config(0))
		m.must(err)
		_, err = chip.ExtendTree([32]byte{1})
		m.must(errors.Join(err, chip.Close()))
	}
	type steps = []func(*machine)

	for _, test := range []struct {
		check  string
		result Result
		says   string
		steps  steps
	}{
		{"config", OK, "is valid", nil},
		{"config", Fail, `dendro.toml:1: unknown key "pcr"`, steps{set("pcr = 1")}},
		{"config", Warn, `seal_after = "60s"`, steps{set(`seal_after = "never"`)}},
		{"config", Warn, `anchor = "ima"`, steps{set(`anchor = "none"`)}},
		{"config", OK, "is valid", steps{treeTPM, set(`anchor = "none"`)}},
		{"config", OK, "is valid", steps{treeTPM, set(`seal_after = "never"`)}},

		{"tpm", OK, "TPM 2.0", nil},
		{"tpm", Warn, "endorsement_password_file", steps{locked}},
		{"tpm", Warn, "key is in the owner hierarchy", steps{locked, start()}},
		{"tpm", OK, "has a password", steps{locked, set(`endorsement_password_file = "unread"`)}},
		{"tpm", OK, "has a password", steps{locked, write("credential", "sesame"), func(m *machine) {
			m.start(settled, "--endorsement-password-file", m.root+"/credential")
		}}},
		{"tpm", Fail, "no TPM found", steps{noTPM}},
		{"tpm", Fail, "version 1.2", steps{noTPM, write("sys/class/tpm/tpm0/tpm_version_major", "1\n")}},

		{"registers", OK, "[16 23]", nil},
		{"registers", OK, "[16] can", steps{write(policyFile, "measure func=KEY_CHECK pcr=23\n")}},
		{"registers", Unknown, "only the TPM", steps{noTPM}},
		{"registers", Fail, "PCR 20 cannot", steps{set("pcrs = [20]")}},
		{"registers", Warn, "running epoch has [23]", steps{start("--pcrs=23")}},
		{"registers", OK, "forms the trees in PCRs [20 21 22]", steps{treeTPM, start()}},
		{"registers", Warn, "take `pcrs` out", steps{treeTPM, set("pcrs = [23]")}},
		{"registers", Warn, "--tree-tpm fails", steps{treeTPM, start("--pcrs=23")}},
		{"registers", Warn, "--tree-tpm fails", steps{treeTPM, strayLeaf, start()}},
		{"ima", Warn, "before the agent started", steps{treeTPM, remove(policyFile)}},
		{"rivals", OK, "to itself", steps{treeTPM, keylime, start()}},
		{"daemon", OK, "given --tree-tpm", steps{treeTPM, start()}},

		{"ima", OK, "rules for programs and libraries", nil},
		{"ima", OK, "rules for programs and libraries", steps{write(policyFile, "measure uid=0\n")}},
		{"ima", OK, "were not checked", steps{remove(policyFile)}},
		{"ima", Warn, "no policy", steps{remove(policyFile), func(m *machine) { m.measured("boot_aggregate") }}},
		{"ima", Warn, "no policy", steps{write(policyFile, "dont_measure func=BPRM_CHECK\nappraise func=MMAP_CHECK\n")}},
		{"ima", Warn, "func=BPRM_CHECK", steps{write(policyFile, "measure func=MMAP_CHECK\n")}},
		{"ima", Warn, "cannot anchor", steps{write(policyFile, "measure func=BPRM_CHECK\n")}},
		{"ima", Warn, `is "off"`, steps{set(`ima_log = "off"`)}},
		{"ima", Fail, "cannot open", steps{remove(imaLogFile)}},
		{"ima", Fail, "is empty", steps{write(imaLogFile, "")}},
		{"ima", Fail, "PCR 10 is still zero", steps{func(m *machine) { m.must(m.tpm.Reboot()) }}},

		{"boot", OK, "systemd keeps none", nil},
		{"boot", OK, "systemd's has 0", steps{write("systemd.log", "")}},
		{"boot", OK, "systemd's is off", steps{set(`systemd_log = "off"`)}},
		{"boot", Warn, "starts a new log", steps{write("systemd.log", "\x1e{\n\x1e{}\n")}},
		{"boot", Warn, "carries no firmware log", steps{set(`firmware_log = "off"`)}},
		{"boot", Warn, "no such file", steps{remove("firmware.log")}},
		{"boot", Warn, "is empty", steps{write("firmware.log", "")}},
		{"boot", Warn, "no boot policy can pass", steps{write("firmware.log", "damaged")}},

		{"bpf", OK, "is active", nil},
		{"bpf", Warn, "lsm=capability,yama,bpf", steps{write(lsmFile, "capability,yama")}},
		{"bpf", Fail, "not active", steps{write(lsmFile, "capability"), set(`exec = "lsm"`)}},
		{"bpf", Warn, "lockdown=integrity", steps{confidential}},
		{"bpf", Fail, "lockdown=integrity", steps{confidential, set(`exec = "lsm"`)}},
		{"bpf", Fail, "lockdown=integrity", steps{confidential, set(`exec = "tracepoint"`)}},
		{"bpf", OK, "is active", steps{write("sys/kernel/security/lockdown", "none [integrity] confidentiality\n")}},
		{"bpf", Warn, "no BTF", steps{remove("sys/kernel/btf")}},
		{"bpf", Unknown, "mount -t securityfs", steps{remove(lsmFile)}},
		{"bpf", Warn, "is not used", steps{set(`exec = "tracepoint"`)}},
		{"bpf", Warn, `exec mode is "off"`, steps{start()}},

		{"rivals", OK, "no sign", steps{write("proc/7/comm", "keylime_verifie\n")}},
		{"rivals", Fail, "pcrs = [23]", steps{keylime}},
		{"rivals", Fail, "process 412", steps{keylime, noTPM}},
		{"rivals", Fail, "process 412", steps{keylime, start(), set("pcrs = [23]")}},
		{"rivals", OK, "to itself", steps{keylime, set("pcrs = [23]")}},
		{"rivals", Warn, "is enabled", steps{write("etc/systemd/system/default.target.wants/keylime_agent.service", "")}},
		{"rivals", Fail, "process 9", steps{write("proc/9/comm", "keylime_push_mo\n")}},
		{"rivals", Warn, "is enabled", steps{write("etc/systemd/system/default.target.wants/keylime_push_model_agent.service", "")}},
		{"rivals", Unknown, "cannot list", steps{remove("proc")}},
		{"rivals", Fail, "another program reset", steps{func(m *machine) {
			a := m.start(settled)
			// PCR 23 holds the first leaf. PCR 16 is empty, and is reset before its use.
			m.must(m.tpm.Extend(23, [32]byte{1}))
			m.measured("boot_aggregate", "/usr/bin/ls", "/usr/bin/cat")
			m.until(a, func(sml.Status) bool { // The status is ahead of the files, which the doctor reads.
				notices, _ := readNotices(m.Context(), m.root+"/run")
				return len(notices) > 0
			})
		}}},

		{"daemon", OK, "2 measurements", steps{start()}},
		{"daemon", Fail, "systemctl restart dendro", nil},
		{"daemon", Fail, `endorsement_password_file = "FILE"`, steps{locked, write("password", "wrong"), func(m *machine) {
			m.start(settled, "--endorsement-password-file", m.root+"/password")
		}}},
		{"daemon", Warn, "endorsement hierarchy's password", steps{locked, func(m *machine) {
			m.start(func(s sml.Status) bool { return strings.Contains(string(s.AssuranceReason), "owner") }, "--seal-after=0s", "--anchor=12")
		}}},
		{"daemon", Warn, "before the machine sleeps", steps{func(m *machine) {
			m.must(m.tpm.Suspend())
			m.start(func(s sml.Status) bool { return strings.Contains(string(s.AssuranceReason), "slept") }, "--seal-after=0s", "--anchor=12")
		}}},
		{"daemon", Warn, "not anchored", steps{func(m *machine) {
			m.start(func(s sml.Status) bool { return s.Assurance == sml.Sealed }, "--seal-after=0s")
		}}},
		{"daemon", Fail, "raise `max_size`", steps{func(m *machine) {
			m.measured(strings.Fields(strings.Repeat("/usr/bin/ls ", 100))...)
			m.start(func(s sml.Status) bool { return s.Notices > 0 && settled(s) }, "--max-size=4096")
		}}},
	} {
		t.Run(test.check+" "+string(test.result), func(t *testing.T) {
			m := newMachine(t)
			for _, step := range test.steps {
				step(m)
			}
			r, matched, sound := m.examine(), false, true
			for _, f := range r.Findings {
				matched = matched || f.Check == test.check && f.Result == test.result && strings.Contains(string(f.Text+f.Fix), test.says)
				sound = sound && f.Result != Fail && f.Result != Unknown
				if (f.Fix == "") != (f.Result == OK) {
					t.Errorf("a fix belongs with each problem, and only there: %+v", f)
				}
			}
			if !matched || r.OK != sound {
				t.Errorf("want %q in %+v", test.says, r)
			}
		})
	}
}

func TestExamineChangesNoPCR(t *testing.T) {
	m := newMachine(t)
	m.must(m.tpm.Extend(16, [32]byte{1}))
	m.must(m.tpm.Extend(23, [32]byte{2}))
	chip, err := tpm.Open(m.tpm.Config(0))
	m.must(err)
	defer chip.Close()
	all := tpm.Selection{Bank: crypto.SHA256}
	for pcr := range 24 {
		all.PCRs = append(all.PCRs, pcr)
	}
	before, err := chip.Read(all)
	m.must(err)
	m.examine()
	if after, err := chip.Read(all); err != nil || !reflect.DeepEqual(before, after) {
		t.Errorf("the PCRs went from %x to %x, %v", before, after, err)
	}
}

func TestLackOfPermissionIsNotAFault(t *testing.T) {
	if f := failed(&fs.PathError{Op: "open", Path: "x", Err: fs.ErrPermission}, "mend it"); f.Result != Unknown || f.Fix != asRoot {
		t.Errorf("got %+v", f)
	}
}

func TestPrintKeepsOutsideTextAsText(t *testing.T) {
	m := newMachine(t)
	m.write(lsmFile, "a\x1b[2Jb")
	var out strings.Builder
	if Print(&out, m.examine(), report.Style{}); !strings.Contains(out.String(), `a\x1b[2Jb`) {
		t.Errorf("got %q", &out)
	}
}

package doctor

import (
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/dendro/agent"
	"example.com/dendro/collector/exec"
	"example.com/dendro/collector/ima"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml/imalog"
)

const loadPolicy = "run `install -D -m 644 /usr/share/dendro/ima-policy /etc/ima/ima-policy`, " +
	"or add ima_policy=tcb to the kernel's command line, and reboot"

// imaLog is what the checks need of IMA's log.
type imaLog struct {
	err     error
	records int
	// first is the PCR of the boot aggregate, and pcrs are all that IMA uses.
	first int
	pcrs  []int
}

func readIMA(path string) (l imaLog) {
	if path == "" {
		return l
	}
	log, err := ima.Open(path)
	if err != nil {
		return imaLog{err: err}
	}
	defer log.Close()
	l.pcrs = ima.PolicyPCRs(path)
	l.err = log.Read(func(r imalog.Record) error {
		if l.records++; l.records == 1 {
			l.first = int(r.PCR)
		}
		if !slices.Contains(l.pcrs, int(r.PCR)) {
			l.pcrs = append(l.pcrs, int(r.PCR))
		}
		return nil
	})
	return l
}

func (e *exam) checkIMA() Finding {
	switch {
	case e.config.IMALog == "":
		return found(Warn, `ima_log is "off", so evidence has nothing that the kernel measured`, e.set(fmt.Sprintf("ima_log = %q", ima.DefaultPath)))
	case e.ima.err != nil:
		return failed(e.ima.err, "boot a kernel with CONFIG_IMA and securityfs mounted, or "+e.set(`ima_log = "off"`))
	case e.ima.records == 0:
		return found(Fail, "the IMA log is empty, though a kernel always records boot_aggregate", e.set(fmt.Sprintf("ima_log = %q", ima.DefaultPath)))
	case e.untouched(e.ima.first):
		return found(Fail, fmt.Sprintf("IMA has records, and PCR %d is still zero: it found no TPM when it started", e.ima.first),
			"boot a kernel that has the TPM's driver built in, not as a module; if it is, and the TPM appears late, one with CONFIG_IMA_INIT_LATE_SYNC")
	}
	// Not every kernel shows its policy. The log then tells whether there is one.
	policy, err := os.ReadFile(filepath.Join(filepath.Dir(e.config.IMALog), "policy"))
	hooks := measuredHooks(string(policy))
	lacks := func(hook string) bool { return !slices.Contains(hooks, hook) && !slices.Contains(hooks, "") }
	switch {
	case err != nil && e.ima.records == 1, err == nil && len(hooks) == 0:
		if e.inTree {
			return found(Warn, "IMA has no policy that measures, so nothing records what ran before the agent started", loadPolicy)
		}
		return found(Warn, "IMA has no policy that measures, so it records no file and cannot anchor a seal", loadPolicy)
	case err != nil:
		return good("IMA has %d records; the rules of its policy cannot be read, and were not checked", e.ima.records)
	case lacks("BPRM_CHECK"):
		return found(Warn, "IMA's policy does not measure programs", "add `measure func=BPRM_CHECK mask=MAY_EXEC` to the policy, and reboot")
	case lacks("MMAP_CHECK"):
		text := "IMA's policy does not measure libraries"
		if e.config.Anchor == agent.AnchorIMA && !e.inTree {
			text += ", and so cannot anchor a seal"
		}
		return found(Warn, text, "add `measure func=MMAP_CHECK mask=MAY_EXEC` to the policy, and reboot")
	}
	return good("IMA has %d records, and rules for programs and libraries", e.ima.records)
}

// untouched reports whether a PCR is known to be zero.
func (e *exam) untouched(pcr int) bool {
	if e.chip == nil {
		return false
	}
	values, err := e.chip.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: []int{pcr}})
	return err == nil && [32]byte(values[0]) == [32]byte{}
}

// measuredHooks returns the func of each measure rule. "" stands for a rule
// that names none, and so holds for all.
func measuredHooks(policy string) (hooks []string) {
	for line := range strings.Lines(policy) {
		words := strings.Fields(line)
		if len(words) == 0 || words[0] != "measure" {
			continue
		}
		hook := ""
		for _, word := range words {
			if name, ok := strings.CutPrefix(word, "func="); ok {
				hook = name
			}
		}
		hooks = append(hooks, hook)
	}
	return hooks
}

func (e *exam) checkBPF() Finding {
	result := Warn // The daemon falls back, unless it is told not to.
	if e.config.Exec == exec.LSM || e.config.Exec == exec.Tracepoint {
		result = Fail
	}
	lockdown, _ := os.ReadFile(e.path("/sys/kernel/security/lockdown")) // Not every kernel has it.
	if e.config.Exec != exec.Off && strings.Contains(string(lockdown), "[confidentiality]") {
		return found(result, "the kernel's lockdown is in confidentiality mode, which keeps eBPF programs from reading its memory, so executions cannot be measured",
			"put lockdown=integrity on the kernel's command line, which forbids hibernation and unsigned kexec too, and reboot")
	} else if e.config.Exec == exec.Off || e.config.Exec == exec.Tracepoint {
		return found(Warn, fmt.Sprintf("exec is %q, so BPF LSM is not used", e.config.Exec), e.set(`exec = "auto"`))
	}
	// The daemon has tried it, which says more than the list of modules.
	s, running := e.daemon.status, e.daemon.err == nil
	if running && s.ExecMode == exec.LSM {
		return good("the daemon measures executions through BPF LSM")
	}
	list, err := os.ReadFile(e.path("/sys/kernel/security/lsm"))
	active := strings.TrimSpace(string(list))
	_, btfErr := os.Stat(e.path("/sys/kernel/btf/vmlinux"))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return found(Unknown, "the kernel's list of security modules is missing", "run `mount -t securityfs securityfs /sys/kernel/security`")
	case err != nil:
		return found(Unknown, err.Error(), asRoot)
	case !slices.Contains(strings.Split(active, ","), "bpf"):
		return found(result, "BPF LSM is not active, and nothing else hashes code before it runs",
			"add lsm="+strings.TrimPrefix(active+",bpf", ",")+" to the command line of a kernel with CONFIG_BPF_LSM, and reboot")
	case btfErr != nil:
		return found(result, "the kernel has no BTF, which the eBPF programs need", "boot a kernel with CONFIG_DEBUG_INFO_BTF")
	case running:
		return found(result, fmt.Sprintf("BPF LSM is active, but the daemon's exec mode is %q: %s", s.ExecMode, string(s.ExecReason)),
			"restart the daemon with CAP_BPF and CAP_PERFMON, on Linux 5.18 or later with CONFIG_IMA")
	}
	return good("BPF LSM is active and the kernel has BTF; the daemon tries the programs when it starts")
}

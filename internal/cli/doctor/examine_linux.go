package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/dendro/agent"
	"example.com/dendro/internal/daemon/config"
	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

const asRoot = "run `sudo dendro doctor`"

// exam is what the checks know of the machine. Later ones build on earlier ones.
type exam struct {
	root, file string
	config     agent.Config
	chip       *tpm.TPM // nil if it cannot be opened
	ima        imaLog
	daemon     daemon
	registers  []int // that a new epoch would take
	// treeTPM says that the TPM forms the trees, and inTree that the settings let it.
	treeTPM, inTree bool
}

// Examine makes every check. Only a bad option or an interrupt is an error.
func Examine(ctx context.Context, o Options) (Report, error) {
	if info, err := os.Stat(o.Root); err != nil || !info.IsDir() {
		return Report{}, fmt.Errorf("--root %q is not a folder", o.Root)
	}
	e := &exam{root: o.Root}
	e.file = cmp.Or(o.Config, e.path(config.DefaultFile))
	var args []string
	if o.Config != "" {
		args = []string{"--config=" + o.Config}
	}
	r := Report{OK: true}
	add := func(check string, f Finding) {
		f.Check = check
		r.Findings = append(r.Findings, f)
		r.OK = r.OK && (f.Result == OK || f.Result == Warn)
	}
	var err error
	if e.config, err = config.Load(args, e.file, io.Discard); err != nil {
		// Going on with the defaults would examine a TPM that was not meant.
		add("config", failed(errors.New(strings.ReplaceAll(err.Error(), "\n", "; ")), "correct the file; `dendrod --help` lists the settings"))
		return r, nil
	}
	e.config.RunDir = cmp.Or(o.RunDir, e.config.RunDir)
	e.ima, e.daemon = readIMA(e.config.IMALog), askDaemon(ctx, e.config.RunDir)

	chip := e.checkTPM()
	add("config", e.checkConfig())
	add("tpm", chip)
	if e.chip != nil {
		defer e.chip.Close()
	}
	add("registers", e.checkRegisters())
	add("ima", e.checkIMA())
	add("boot", e.checkBoot())
	add("bpf", e.checkBPF())
	add("rivals", e.checkRivals())
	add("daemon", e.checkDaemon())
	return r, ctx.Err()
}

func (e *exam) path(name string) string { return filepath.Join(e.root, name) }

// set words the fix that changes a setting.
func (e *exam) set(line string) string {
	return fmt.Sprintf("put `%s` in %s and run `systemctl restart dendro`", line, e.file)
}

func good(format string, args ...any) Finding {
	return Finding{Result: OK, Text: sml.Text(fmt.Sprintf(format, args...))}
}

func found(result Result, text, fix string) Finding {
	return Finding{Result: result, Text: sml.Text(text), Fix: sml.Text(fix)}
}

// failed does not blame the machine for what this user may not see.
func failed(err error, fix string) Finding {
	if errors.Is(err, fs.ErrPermission) {
		return found(Unknown, err.Error(), asRoot)
	}
	return found(Fail, err.Error(), fix)
}

func (e *exam) checkConfig() Finding {
	if e.config.SealAfter == 0 && !e.inTree {
		return found(Warn, `seal_after is "never", so anyone who can open the TPM can rewrite the history`, e.set(`seal_after = "60s"`))
	} else if e.config.Anchor == 0 && !e.inTree {
		return found(Warn, `anchor is "none", so root can start a clean history that a new validator accepts`, e.set(`anchor = "ima"`))
	} else if _, err := os.Stat(e.file); err != nil {
		return good("there is no %s, so the defaults hold", e.file)
	}
	return good("%s is valid", e.file)
}

func (e *exam) checkTPM() Finding {
	var err error
	c := e.config
	if e.chip, err = tpm.Open(tpm.Config{Path: c.TPM, Control: c.TPMControl, Locality: c.Locality}); err == nil {
		e.treeTPM, err = e.chip.FormsTrees()
	}
	if e.inTree = e.treeTPM && len(c.PCRs) == 0; err == nil {
		return e.checkPassword()
	}
	fix := "correct that, or set `tpm` in " + e.file + " to a TPM 2.0 that works"
	if major, _ := os.ReadFile(e.path("/sys/class/tpm/tpm0/tpm_version_major")); strings.TrimSpace(string(major)) == "1" {
		err, fix = errors.New("the TPM is of version 1.2"), "switch it to 2.0 in the firmware setup, or with the vendor's firmware update"
	}
	return failed(err, fix)
}

// checkPassword leaves it to the daemon to try the password, which may be a
// credential that only the service has.
func (e *exam) checkPassword() Finding {
	const sound, locked = "%s is a TPM 2.0 with a SHA-256 bank", "the TPM's endorsement hierarchy has a password"
	has, err := e.chip.HasEndorsementPassword()
	switch {
	case err != nil:
		return failed(err, "reboot")
	case !has:
		return good(sound, e.config.TPM)
	case e.config.EndorsementPasswordFile != "" || e.keyIsIn(tpm.Endorsement) && e.daemon.err == nil && e.daemon.status.Trouble == "":
		return good(sound+"; "+locked+", which the daemon tries when it starts", e.config.TPM)
	}
	text := locked + ", and the settings do not give it"
	if e.keyIsIn(tpm.Owner) {
		text += ", so the key is in the owner hierarchy, where a verdict is at most sealed"
	}
	return found(Warn, text, "put it in a file that only root can read, and name that in `endorsement_password_file` in "+e.file+"; then reboot")
}

func (e *exam) keyIsIn(h tpm.Hierarchy) bool { return h.IsMarked(e.config.StateDir) }

func (e *exam) checkRegisters() Finding {
	if e.chip == nil {
		return found(Unknown, "only the TPM can say which PCRs are usable", "see the finding on the TPM")
	}
	var err error
	if e.inTree {
		return e.checkTree()
	} else if e.registers, err = e.chip.Registers(e.config.PCRs, e.ima.pcrs); err != nil {
		return failed(err, "change `pcrs` or `locality` in "+e.file+", or the IMA policy's pcr= rules")
	}
	if running := e.daemon.status.PCRs; e.daemon.err == nil && !slices.Equal(running, e.registers) {
		return found(Warn, fmt.Sprintf("the settings choose PCRs %v, and the running epoch has %v", e.registers, running), "reboot")
	}
	if e.treeTPM {
		return found(Warn, "`pcrs` keeps the log out of the TPM's own forest, so a verdict with --tree-tpm fails", "take `pcrs` out of "+e.file+", and reboot")
	}
	return good("PCRs %v can be reset and extended at locality %d", e.registers, e.config.Locality)
}

func (e *exam) checkTree() Finding {
	e.registers = treetpm.Registers()
	if s := e.daemon.status; e.daemon.err == nil && (!s.TreeTPM || s.Assurance != sml.Anchored) {
		return found(Warn, "the TPM's own forest does not hold the log of this whole boot, so a verdict with --tree-tpm fails", "reboot")
	}
	return good("the TPM says that it is dendro-vtpm, and forms the trees in PCRs %v", e.registers)
}

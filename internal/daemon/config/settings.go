package config

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/dendro/agent"
	"example.com/dendro/collector/exec"
)

// setting is one key of the file, and the flag of the same name with "-" for "_".
type setting struct {
	key, placeholder, help string
	value
}

// value ties a setting to its place in the configuration.
type value struct {
	// allowed completes "want ...".
	allowed string
	// forms are the TOML types that may give the value.
	forms form
	// current is the value before any set, for the help.
	current string
	// set takes the value as a flag spells it, and reports whether it is allowed.
	set func(text string) bool
}

type form int

const (
	formString form = 1 << iota
	formInteger
	formBoolean
	formList // of integers; a flag separates them with commas
)

// settings lists every setting, bound to c. The flags, their help and the keys
// of the file all come from here.
func settings(c *agent.Config) []setting {
	return []setting{
		{"tpm", "DEVICE|unix:SOCKET", "The TPM, or the socket of an swtpm", path(&c.TPM)},
		{"tpm_ctrl", "SOCKET", "The control socket of swtpm, which a locality above 0 needs", optionalPath(&c.TPMControl)},
		{"locality", "N", "The locality of TPM commands; only swtpm offers more than 0", number(&c.Locality, 4, "a locality from 0 to 4")},
		{"endorsement_password_file", "FILE", "The file with the password of the TPM's endorsement hierarchy, if it has one", optionalPath(&c.EndorsementPasswordFile)},
		{"pcrs", "N,N", "Use only these PCRs as registers, instead of all that are usable", registers(&c.PCRs)},
		{"ima_log", "FILE|off", "The IMA log to follow", pathOrOff(&c.IMALog)},
		{"firmware_log", "FILE|off", "The firmware's log of the boot; with an swtpm, the default counts as off", pathOrOff(&c.FirmwareLog)},
		{"systemd_log", "FILE|off", "systemd's log of what it extends; with an swtpm, the default counts as off", pathOrOff(&c.SystemdLog)},
		{"exec", "auto|lsm|tracepoint|off", "How to measure programs as they start", choice(&c.Exec, exec.Auto, exec.LSM, exec.Tracepoint, exec.Off)},
		{"exec_buffer", "BYTES", "The kernel's buffer for exec events", number(&c.ExecBuffer, 1<<30, "a number of bytes up to 1073741824")},
		{"scripts", "true|false", "Also measure the file that an interpreter is started on", boolean(&c.Scripts)},
		{"batch", "N", "The most measurements in a checkpoint, or 0 for no cap", number(&c.Batch, math.MaxInt, "a number of measurements, or 0 for no cap")},
		{"batch_delay", "DURATION", "The least time between checkpoints that nothing forces", duration(&c.BatchDelay)},
		{"seal_after", "DURATION|never", "When to seal the forest, if it has not filled by then", durationOrNever(&c.SealAfter)},
		{"anchor", "ima|N|none", "Where to anchor a seal: in IMA's log, or in an unused PCR", anchor(&c.Anchor)},
		{"max_size", "BYTES", "The most that the log may hold, or 0 for no limit", number(&c.MaxSize, math.MaxInt, "a number of bytes, or 0 for no limit")},
		{"run_dir", "DIR", "Where to publish the log and the socket", path(&c.RunDir)},
		{"state_dir", "DIR", "Where to keep what outlasts a boot", path(&c.StateDir)},
	}
}

func (s setting) flag() string { return strings.ReplaceAll(s.key, "_", "-") }

func (v value) apply(text string) error {
	if !v.set(text) {
		return fmt.Errorf("%.80q is not allowed: want %s", text, v.allowed)
	}
	return nil
}

func (v value) wrongForm() error {
	hint := ""
	switch v.forms {
	case formString:
		hint = ", in quotes"
	case formInteger:
		hint = ", as a whole number without quotes"
	case formBoolean:
		hint = ", without quotes"
	case formList:
		hint = ", as a list such as [16, 23]"
	}
	return errors.New("wrong type: want " + v.allowed + hint)
}

func path(p *string) value {
	return value{"a path", formString, *p, func(text string) bool {
		*p = text
		return text != ""
	}}
}

func optionalPath(p *string) value {
	return value{"a path", formString, *p, func(text string) bool {
		*p = text
		return true
	}}
}

// pathOrOff stores "off" as the empty path.
func pathOrOff(p *string) value {
	return value{`a path or "off"`, formString, *p, func(text string) bool {
		if *p = text; text == "off" {
			*p = ""
		}
		return text != ""
	}}
}

func choice(p *string, words ...string) value {
	return value{`"` + strings.Join(words, `" or "`) + `"`, formString, *p, func(text string) bool {
		*p = text
		return slices.Contains(words, text)
	}}
}

func boolean(p *bool) value {
	return value{"true or false", formBoolean, strconv.FormatBool(*p), func(text string) bool {
		*p = text == "true"
		return *p || text == "false"
	}}
}

func number(p *int, most int, allowed string) value {
	return value{allowed, formInteger, strconv.Itoa(*p), func(text string) bool {
		n, err := strconv.Atoi(text)
		*p = n
		return err == nil && n >= 0 && n <= most
	}}
}

func duration(p *time.Duration) value {
	return value{"a duration such as 100ms or 2s", formString, p.String(), func(text string) bool {
		d, err := time.ParseDuration(text)
		*p = d
		return err == nil && d >= 0
	}}
}

// durationOrNever stores "never" as zero, and so "0s" as the least duration.
func durationOrNever(p *time.Duration) value {
	return value{`a duration such as 60s, or "never"`, formString, fmt.Sprintf("%gs", p.Seconds()), func(text string) bool {
		if *p = 0; text == "never" {
			return true
		}
		ok := duration(p).set(text)
		*p = max(*p, 1)
		return ok
	}}
}

func anchor(p *int) value {
	return value{`"ima", a PCR from 11 to 15, or "none"`, formString | formInteger, "ima", func(text string) bool {
		var named bool
		if *p, named = map[string]int{"ima": agent.AnchorIMA, "none": 0}[text]; named {
			return true
		}
		return number(p, 15, "").set(text) && *p >= 11
	}}
}

// registers stores PCRs in ascending order. An empty list narrows nothing.
func registers(p *[]int) value {
	return value{"PCRs from 16 to 23, each once", formList, "", func(text string) bool {
		*p = nil
		if text == "" {
			return true
		}
		for field := range strings.SplitSeq(text, ",") {
			pcr, err := strconv.Atoi(strings.TrimSpace(field))
			if err != nil || pcr < 16 || pcr > 23 || slices.Contains(*p, pcr) {
				return false
			}
			*p = append(*p, pcr)
		}
		slices.Sort(*p)
		return true
	}}
}

package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const (
	// shownSteps bounds the lines for one part of a boot, and shownAdditions those for one kind of addition.
	shownSteps, shownAdditions = 12, 20
	// shownDigits of a digest tell two boots apart.
	shownDigits = 12
)

// Boot is one boot, told and judged.
type Boot struct {
	Name sml.Text `json:"name"`
	*validator.BootVerdict
	Steps       []Step     `json:"steps"`
	Authorities []string   `json:"authorities"`
	Added       []Addition `json:"added,omitempty"`
	// Judged has the events that the verdict is about.
	Judged *eventlog.Boot `json:"-"`

	byPolicy bool
}

// Step is a [bootpolicy.Step] with the keys that are promised.
type Step struct {
	Part     string `json:"part"`
	PCR      int    `json:"pcr"`
	Digest   string `json:"digest"`
	Text     string `json:"text"`
	Verified bool   `json:"verified"`
	Judged   bool   `json:"judged"`
}

// Addition is something that a boot policy was extended with.
type Addition struct {
	Kind   string   `json:"kind"`
	Name   sml.Text `json:"name"`
	Digest string   `json:"digest,omitempty"`
}

// Boots is the result of `dendro boot`.
type Boots struct {
	OK     bool               `json:"ok"`
	Boots  []*Boot            `json:"boots"`
	Faults []validator.Fault  `json:"faults"`
	Tamper []validator.Tamper `json:"tamper"`
	Added  []Addition         `json:"added,omitempty"`
}

// NewBoot joins a verdict and a story.
func NewBoot(name sml.Text, v *validator.BootVerdict, judged *eventlog.Boot, story bootpolicy.Story, byPolicy bool) *Boot {
	b := &Boot{Name: name, BootVerdict: v, Steps: []Step{}, Authorities: append([]string{}, story.Authorities...), Judged: judged, byPolicy: byPolicy}
	for _, s := range story.Steps {
		b.Steps = append(b.Steps, Step(s))
	}
	return b
}

// TellBoots prints each boot, and then what was added to a policy.
func TellBoots(w io.Writer, all *Boots, style Style) {
	p := page{w, style}
	for i, b := range all.Boots {
		if len(all.Boots) > 1 {
			fmt.Fprintf(w, "%s%s\n", strings.Repeat("\n", min(i, 1)), p.Bold(b.Name.String()))
		}
		p.boot(b)
	}
	if len(all.Added) == 0 {
		return
	}
	fmt.Fprintf(w, "%s%s\n", strings.Repeat("\n", min(len(all.Boots), 1)), p.Warn("Added to the policy"))
	seen := map[string]int{}
	for _, a := range all.Added {
		if seen[a.Kind]++; seen[a.Kind] <= shownAdditions {
			p.row(a.Kind, "%s", strings.TrimSpace(a.Name.String()+"  "+p.Dim(a.Digest)))
		} else if seen[a.Kind] == shownAdditions+1 {
			p.row(a.Kind, "and more; --json lists all")
		}
	}
}

func (p page) boot(b *Boot) {
	established := "the logs can be replayed; without --boot-policy, any boot passes"
	if b.byPolicy {
		established = "the boot policy accepts this boot"
	}
	p.headline(b.OK, established, Causes(&validator.Verdict{Tamper: b.Tamper, Faults: b.Faults}))
	p.row("events", "%d, shown in %v", b.Events, b.Judged.Bank)
	p.steps(p.Bold("The boot"), slices.DeleteFunc(slices.Clone(b.Steps), func(s Step) bool { return !s.Judged }))
	p.steps(p.Bold("Not judged by default, since it differs between good machines"), slices.DeleteFunc(slices.Clone(b.Steps), func(s Step) bool { return s.Judged }))
	p.findings(b.Tamper, b.Faults, nil)
	p.limits(b.Limits)
}

// steps names a part once for each run of its steps.
func (p page) steps(heading string, steps []Step) {
	if len(steps) == 0 {
		return
	}
	fmt.Fprintf(p.w, "\n%s\n", heading)
	run, unverified := 0, false
	for i, s := range steps {
		label := ""
		if run++; i == 0 || s.Part != steps[i-1].Part {
			run, label = 1, partLabel(s.Part)
		}
		if run == shownSteps+1 {
			p.row("", "%s", p.Dim("and more; --json lists all"))
		}
		if run > shownSteps {
			continue
		}
		text := s.Text
		if text == "" {
			text = "known only by its digest"
		} else if !s.Verified && s.Digest != "" {
			text, unverified = text+" *", true
		}
		if s.Digest != "" {
			text += "  " + p.Dim(s.Digest[:min(len(s.Digest), shownDigits)])
		}
		p.row(label, "%s", text)
	}
	if unverified {
		fmt.Fprintf(p.w, "  %s\n", p.Dim("* is the log's word: only the digest is measured"))
	}
}

func partLabel(part string) string {
	if n, ok := strings.CutPrefix(part, "pcr"); ok {
		return "PCR " + n
	} else if label, ok := map[string]string{"secure-boot": "Secure Boot", "option-rom": "option ROM", "cmdline": "command line", "uki": "UKI"}[part]; ok {
		return label
	}
	return part
}

// BootPart names the part that a fault is about, such as "the command line". It returns "" for a file,
// which can have any name but never has a detail.
func BootPart(f validator.Fault) string {
	if part, ok := strings.CutPrefix(string(f.Name), "boot:"); ok && f.Detail != "" {
		return bootpolicy.Title(part)
	}
	return ""
}

// bootCause names the parts of the boot that are at fault, and returns the other faults.
func bootCause(faults []validator.Fault) (cause []string, files []validator.Fault) {
	var parts []string
	for len(faults) > 0 && BootPart(faults[0]) != "" {
		if part := BootPart(faults[0]); !slices.Contains(parts, part) {
			parts = append(parts, part)
		}
		faults = faults[1:]
	}
	if len(parts) > 0 {
		cause = []string{"an unwanted boot (" + strings.Join(parts, ", ") + ")"}
	}
	return cause, faults
}

// Remark returns the line that goes under a fault, or "".
func Remark(f validator.Fault) string {
	switch part := BootPart(f); {
	case part == "" && f.Package != "":
		return strings.TrimSuffix(owner(f)+"; "+Context(f.Context), "; ")
	case part == "":
		return Context(f.Context)
	case strings.Contains(string(f.Detail), part):
		return f.Detail.String()
	default:
		return part + ": " + f.Detail.String()
	}
}

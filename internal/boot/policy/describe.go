package bootpolicy

import (
	"fmt"
	"slices"

	"example.com/dendro/internal/boot/eventlog"
)

// Story is a boot as a person would tell it.
type Story struct {
	SecureBoot  *bool    // nil if no verified event says
	Authorities []string // the names that TrustAuthority takes
	Steps       []Step   // Secure Boot and its keys, firmware, loaders, kernel, initrd, command line, the rest
}

// Step is one part of a boot.
type Step struct {
	Part     string // as in a Fault, or "authority"
	PCR      int
	Digest   string // in hex; empty if the step sums up several events
	Text     string // safe to print
	Verified bool   // Text comes from data that hashes to the digest, and is not just the log's word
	Judged   bool   // a policy judges it by default
}

// Describe tells a boot.
func Describe(b *eventlog.Boot) (story Story) {
	if !slices.Contains(banks, b.Bank) {
		return story
	}
	told := *b
	for pcr := range told.Known {
		told.Known[pcr] = true
	}
	// An empty policy finds everything, and names it as a verdict would.
	j := &judge{Policy: New(), boot: &told, literal: true}
	j.run()
	story.SecureBoot = secureBootOf(eventsOf(b, 7))
	for _, cert := range signers(b) {
		story.Authorities = append(story.Authorities, shown(certificateName(cert)))
	}
	var named [16]int
	done := map[string]bool{}
	for _, f := range j.findings {
		if f.part == rest(f.pcr) {
			continue
		}
		if named[f.pcr]++; done[f.part+string(f.digest)] {
			continue
		}
		done[f.part+string(f.digest)] = true
		step := Step{Part: f.part, PCR: f.pcr, Digest: toHex(f.digest), Text: shown(f.note), Verified: f.verified, Judged: true}
		if f.part == secureBoot && f.note == "" {
			step.Text = f.why[len("is "):]
		}
		story.Steps = append(story.Steps, step)
	}
	named[0], named[14] = len(j.early[0]), len(j.early[14])
	for pcr, events := range b.PCRs {
		// Separators and the like are not worth a line where the PCR's parts were told.
		judged := slices.Contains(defaultPCRs, pcr)
		if n := len(events) - named[pcr]; n > 0 && (!judged || j.faulted(func(f finding) bool { return f.part == rest(pcr) })) {
			story.Steps = append(story.Steps, Step{Part: rest(pcr), PCR: pcr, Text: remainder(pcr, n), Judged: judged})
		}
	}
	slices.SortStableFunc(story.Steps, func(a, b Step) int { return rank(a.Part) - rank(b.Part) })
	return story
}

func remainder(pcr, n int) string {
	text := fmt.Sprintf("%d events", n)
	if n == 1 {
		text = "1 event"
	}
	if use, ok := map[int]string{
		1: "firmware settings and boot order", 3: "settings of option ROMs", 5: "disk layout", 6: "the vendor's own",
		8: "GRUB's commands", 9: "other files", 12: "credentials and add-ons", 13: "system extensions", 15: "the machine's identity",
	}[pcr]; ok {
		text += ": " + use
	}
	return text
}

func secureBootOf(events []event) *bool {
	for _, e := range events {
		if state := e.state(); state != "" {
			return new(state == on)
		}
		// Old firmware measures the value without the name.
		if v := e.variable(); v.name == "SecureBoot" && e.is(v.value) {
			return new(string(v.value) == "\x01")
		}
	}
	return nil
}

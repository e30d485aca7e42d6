package bootpolicy

import (
	"slices"
	"strings"
)

// What the kernel's EFI stub calls its two events in PCR 9.
const stubOptions, stubInitrd = "LOADED_IMAGE::LoadOptions", "Linux initrd"

// files judges PCR 9: the files that GRUB read, then what the kernel's stub was given.
func (j *judge) files() {
	options := map[string]bool{}
	for _, text := range j.options {
		for _, end := range []string{"", "\x00"} {
			options[string(sum(j.boot.Bank, wide(text+end)))] = true
		}
	}
	// The text was judged where it was verified.
	isOptions := func(e event) bool { return options[string(e.digest)] }
	events := j.early[9]
	if j.script.plain() && len(events) > 0 {
		j.filesByPlace(events, isOptions)
		return
	}
	for i, e := range events {
		switch {
		case isOptions(e):
			j.see(e, cmdline)
		case j.listed(e, kernel, initrd, cmdline, rest(9)):
		case j.script.ran && j.isShipped(e):
			j.see(e, kernel)
		case i == 1 && len(events) == 2 && j.lists(cmdline, events[0].digest) && j.vouchedUKI():
			j.see(e, initrd)
		default:
			j.reject(e, j.nameFile(e))
		}
	}
}

// filesByPlace judges PCR 9 by place: other files, the kernel, its initrds, the stub's events.
func (j *judge) filesByPlace(events []event, isOptions func(event) bool) {
	// The kernel that ran is then the one in PCR 4, GRUB loaded no code, and root did not add to PCR 9.
	contained := j.enforced && j.boot.Pinned[9] >= 0 && !j.literal && (j.vouched > 0 || slices.Contains(j.seen[4], kernel))
	inPCR4 := contained && j.vouched > 0 || j.keylime != nil && j.enforced
	at := j.kernelPlace(events, isOptions, inPCR4)
	unlisted := false
	for _, e := range events[:at] {
		switch {
		case j.listed(e, rest(9)), j.isShipped(e):
		case j.grubFiles == filesAny && !j.literal, j.grubFiles == filesSecureBoot && contained:
			unlisted = true
		default:
			j.reject(e, otherFile(e))
		}
	}
	if e := events[at]; !j.listed(e, kernel) {
		if inPCR4 || j.isShipped(e) {
			j.see(e, kernel)
			unlisted = unlisted || inPCR4
		} else {
			// Keylime lists the kernel's file only for a machine without Secure Boot.
			j.reject(e, finding{part: kernel, note: e.label(), echo: j.keylime != nil && !j.clean(7)})
		}
	}
	after := events[at+1:]
	for len(after) > 0 && after[0].same(events[at]) {
		after = after[1:]
	}
	confirmed := j.afterKernel(after, isOptions)
	switch {
	case !unlisted:
	case !contained:
		j.limit("GRUB read files that the boot policy does not list. Nothing shows that they were not code.")
	case confirmed:
		j.limit("GRUB's configuration was judged by the commands that it ran, not by its files.")
	default:
		j.limit("GRUB's configuration was judged by the commands that it ran, not by its files. The kernel did not measure " +
			"its initrd, so the last files that GRUB read were taken for it.")
	}
}

// kernelPlace returns the index of the kernel's file. Every later event must be
// allowed, so of two places the earlier is the safe one.
func (j *judge) kernelPlace(events []event, isOptions func(event) bool, inPCR4 bool) int {
	n := j.script.initrdFiles
	known := slices.IndexFunc(events, func(e event) bool { return j.lists(kernel, e.digest) })
	end := slices.IndexFunc(events, isOptions)
	switch {
	case known >= 0 && (end < 0 || known < end):
		return known
	case end >= 0:
	case inPCR4 || j.shipped != nil && slices.ContainsFunc(events, j.isShipped):
		if end = len(events); n == 1 && end > 2 && events[end-1].same(events[end-2]) {
			end-- // The stub measured the initrd again.
		}
	default:
		// No event can pass as the kernel, so the types only choose the names.
		for end = len(events); end > 0 && events[end-1].kind == typeTag; {
			end--
		}
	}
	return max(end-n-1, 0)
}

// afterKernel reports whether the kernel's stub named a listed initrd.
func (j *judge) afterKernel(events []event, isOptions func(event) bool) (confirmed bool) {
	n := j.script.initrdFiles
	for i, e := range events {
		switch {
		case isOptions(e):
		case j.listed(e, initrd):
			confirmed = i > n && isOptions(events[i-1])
		case i < n:
			j.reject(e, finding{part: initrd, note: e.label()})
		case j.listed(e, cmdline):
		case n > 1 && i == n+1 && i == len(events)-1 && isOptions(events[n]) && !j.literal:
			// The stub measures the files as one, and no one file's digest predicts that.
		default:
			f := j.nameFile(e)
			if f.part != cmdline {
				f.part, f.echo = initrd, false
			}
			j.reject(e, f)
		}
	}
	return confirmed
}

// nameFile guesses the part from the log's word.
func (j *judge) nameFile(e event) finding {
	label := e.label()
	switch lower := strings.ToLower(label); {
	case label == stubOptions:
		return finding{part: cmdline}
	case label == stubInitrd:
		// systemd's stub appends other sections and credentials to the initrd.
		return finding{part: initrd, echo: j.ukiInitrd && !j.clean(11, 12, 13)}
	case strings.Contains(lower, "initr"):
		return finding{part: initrd, note: label}
	case strings.Contains(lower, "vmlinu"), strings.HasSuffix(lower, " kernel"):
		return finding{part: kernel, note: label}
	}
	return otherFile(e)
}

func otherFile(e event) finding {
	f := finding{part: rest(9), note: e.label()}
	if strings.HasSuffix(f.note, ".cfg") || strings.HasSuffix(f.note, ".conf") || strings.HasSuffix(f.note, "grubenv") {
		f.why, f.echo = "is a file that GRUB read and that is not in the policy", true
	}
	return f
}

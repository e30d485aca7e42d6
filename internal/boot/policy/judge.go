package bootpolicy

import (
	"cmp"
	"crypto"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
)

// finding is an event that the policy does not account for, or a part that is
// missing. Judge reports findings, Learn adds them, and Describe tells them.
type finding struct {
	part     string
	pcr      int
	digest   []byte
	note     string // what the event is
	verified bool   // note comes from data that hashes to the digest
	why      string // what is wrong, if there is more to say than that it is not listed
	missing  bool
	// echo marks what usually follows from another fault. It is reported if there is no other.
	echo bool
	// learn makes a policy pass the event, where listing the digest is not the way.
	learn func(*Policy)
}

// judge is one run of a policy over a boot.
type judge struct {
	*Policy
	boot    *eventlog.Boot
	shipped func([]byte) bool
	literal bool // pass nothing for being signed, so that Learn sees it

	// early has each PCR's events before the kernel ran, as far as that is known, and late the others.
	early, late [16][]event
	findings    []finding
	seen        shape
	limits      []string

	enforced  bool   // the firmware and shim refuse what is not signed
	signed    bool   // and only trusted authorities signed
	untrusted string // a signer that is not trusted
	vouched   int    // the images that passed as signed or shipped
	script    script
	options   []string // the verified command lines, as a kernel's stub would get them
	sections  []section
	ukiInitrd bool // a UKI's initrd section passed
}

// Judge returns what is wrong with a boot, and what the verdict leaves open.
// If shipped is not nil, it says that a trusted publisher shipped a kernel, a
// loader, a UKI or a GRUB module with this digest.
func (p *Policy) Judge(b *eventlog.Boot, shipped func(digest []byte) bool) (faults []Fault, limits []string) {
	if have := p.Banks(); !slices.Contains(have, b.Bank) || len(p.shapes)+len(p.choices) == 0 {
		detail := fmt.Sprintf("the boot is in the bank %v, and the policy has no boot in that bank", b.Bank)
		return []Fault{{Part: firmware, Detail: detail, Missing: true}}, nil
	}
	choices := p.choices
	if choices == nil {
		choices = []*Policy{p}
	}
	for i, choice := range choices {
		j := &judge{Policy: choice, boot: b, shipped: shipped}
		j.run()
		j.checkShape()
		if found := j.faults(); i == 0 || len(found) < len(faults) {
			faults, limits = found, j.allLimits()
		}
	}
	return faults, limits
}

// run accounts for every event. Each rule may rely on those before it.
func (j *judge) run() {
	for _, pcr := range j.pcrs {
		j.split(pcr)
	}
	if j.keylime != nil {
		j.keylimeFirmware()
		j.keylimeKeys()
		j.keylimeMOK()
	} else {
		j.whole(0, firmware)
		j.keys()
		j.whole(14, mok)
	}
	j.sections = readSections(j.early[11])
	j.optionROMs()
	j.commandsAndOptions()
	j.images()
	j.ukiSections()
	j.files()
	for _, pcr := range []int{1, 3, 5, 6, 13, 15} {
		for _, e := range j.early[pcr] {
			j.other(e)
		}
	}
	for _, pcr := range j.pcrs {
		for _, e := range j.late[pcr] {
			if !e.isRecord() && !j.lists(rest(pcr), e.digest) {
				j.reject(e, finding{part: rest(pcr), note: e.label(), why: "was measured after the kernel started"})
			}
		}
	}
}

func (j *judge) split(pcr int) {
	if !j.boot.Known[pcr] {
		j.findings = append(j.findings, finding{
			part: rest(pcr), pcr: pcr, missing: true, why: fmt.Sprintf("PCR %d was not quoted, or the logs do not explain its value", pcr),
		})
		return
	}
	events := eventsOf(j.boot, pcr)
	n := len(events)
	if pinned := j.boot.Pinned[pcr]; pinned >= 0 {
		n = min(n, pinned)
	}
	for n > 0 && events[n-1].isRecord() {
		n--
	}
	j.early[pcr], j.late[pcr] = events[:n], events[n:]
}

func eventsOf(b *eventlog.Boot, pcr int) []event {
	events := make([]event, len(b.PCRs[pcr]))
	for i, e := range b.PCRs[pcr] {
		events[i] = event{bank: b.Bank, pcr: pcr, digest: e.Digests[b.Bank], kind: e.Type, data: e.Data}
	}
	return events
}

// mostFindings bounds the work on a log that is bad anyway.
const mostFindings = 1000

func (j *judge) reject(e event, f finding) {
	if f.pcr, f.digest = e.pcr, e.digest; len(j.findings) < mostFindings {
		j.findings = append(j.findings, f)
	}
}

func (j *judge) see(e event, part string) { j.seen[e.pcr] = append(j.seen[e.pcr], part) }

// listed passes an event if one of the parts lists it.
func (j *judge) listed(e event, parts ...string) bool {
	i := slices.IndexFunc(parts, func(part string) bool { return j.lists(part, e.digest) })
	if i >= 0 {
		j.see(e, parts[i])
	}
	return i >= 0
}

func (j *judge) isShipped(e event) bool { return j.shipped != nil && j.shipped(e.digest) }

// separates passes the event with which the firmware ends its own part of a PCR.
func (j *judge) separates(e event) bool {
	if e.pcr > 7 || !e.isSeparator() {
		return false
	}
	j.see(e, separator)
	return true
}

// other judges an event that belongs to no named part.
func (j *judge) other(e event) {
	if !j.separates(e) && !j.listed(e, rest(e.pcr)) && !e.isRecord() {
		j.reject(e, finding{part: rest(e.pcr), note: e.label(), verified: e.is(e.data)})
	}
}

func (j *judge) faulted(match func(finding) bool) bool { return slices.ContainsFunc(j.findings, match) }

// clean reports whether the PCRs are judged and have no finding so far.
func (j *judge) clean(pcrs ...int) bool {
	return !slices.ContainsFunc(pcrs, func(pcr int) bool {
		return !slices.Contains(j.pcrs, pcr) || j.faulted(func(f finding) bool { return f.pcr == pcr })
	})
}

// checkShape wants all the parts of one way of booting.
func (j *judge) checkShape() {
	var fewest []finding
	for i := range j.shapes {
		if missing := j.lacks(&j.shapes[i]); i == 0 || len(missing) < len(fewest) {
			fewest = missing
		}
	}
	j.findings = append(j.findings, fewest...)
}

func (j *judge) lacks(want *shape) (missing []finding) {
	for _, pcr := range j.pcrs {
		have, spare := slices.Clone(j.seen[pcr]), j.vouched
		for _, part := range want[pcr] {
			if i := slices.Index(have, part); i >= 0 {
				have = slices.Delete(have, i, i+1)
				continue
			}
			if pcr == 4 && part != separator && spare > 0 {
				spare--
				continue
			}
			// Without Secure Boot, GRUB does not have the kernel measured in PCR 4.
			f := finding{part: part, pcr: pcr, missing: true, echo: !j.clean(pcr) || pcr == 4 && !j.clean(7)}
			if f.why = fmt.Sprintf("PCR %d does not show %s", pcr, Title(part)); part == separator || part == rest(pcr) {
				f.part, f.why = rest(pcr), fmt.Sprintf("PCR %d lacks an event that a good boot has", pcr)
			}
			missing = append(missing, f)
		}
	}
	return missing
}

// mostFaults bounds the faults of one part.
const mostFaults = 8

// faults picks the findings to report. It returns none only if there are none.
func (j *judge) faults() (faults []Fault) {
	cause := j.faulted(func(f finding) bool { return !f.echo })
	count := map[string]int{}
	for _, f := range j.findings {
		fault := Fault{Part: f.part, Digest: toHex(f.digest), Detail: f.detail(), Missing: f.missing}
		if f.part == authority {
			fault.Part = secureBoot
		}
		most := mostFaults
		if f.missing || f.part == kernel || f.part == initrd || f.part == cmdline {
			most = 1 // One change shows in several PCRs.
		}
		if f.echo && cause || count[fault.Part] >= most ||
			slices.ContainsFunc(faults, func(g Fault) bool { return g.Part == fault.Part && g.Digest == fault.Digest }) {
			continue
		}
		count[fault.Part]++
		faults = append(faults, fault)
	}
	slices.SortStableFunc(faults, func(a, b Fault) int { return rank(a.Part) - rank(b.Part) })
	return faults
}

func (f finding) detail() string {
	if f.missing {
		return f.why
	}
	subject := Title(f.part)
	if f.part == rest(f.pcr) {
		subject = "an event in " + subject
	}
	text := subject + " " + cmp.Or(f.why, "is not in the policy")
	if strings.HasSuffix(subject, "keys") || f.part == "db" {
		text = subject + " " + cmp.Or(f.why, "are not in the policy")
	}
	switch {
	case f.note == "":
		return text
	case f.verified:
		return text + ": " + shown(f.note)
	}
	return text + "; the log calls it " + shown(f.note)
}

func (j *judge) limit(text string) {
	if !slices.Contains(j.limits, text) {
		j.limits = append(j.limits, text)
	}
}

func (j *judge) allLimits() []string {
	var unjudged []string
	for pcr := range 16 {
		if pcr != 10 && !slices.Contains(j.pcrs, pcr) {
			unjudged = append(unjudged, strconv.Itoa(pcr))
		}
	}
	if unjudged != nil {
		j.limit("The boot policy does not judge these PCRs: " + strings.Join(unjudged, ", ") + ".")
	}
	all := slices.Concat(j.seen[:]...)
	for _, part := range []string{kernel, initrd, cmdline} {
		if len(j.findings) == 0 && !slices.Contains(all, part) && !slices.Contains(all, uki) {
			j.limit("The judged PCRs do not show " + Title(part) + ", so that was not judged.")
		}
	}
	if j.boot.Bank == crypto.SHA1 {
		j.limit("The boot was judged by SHA-1 digests, for which collisions can be made.")
	}
	return j.limits
}

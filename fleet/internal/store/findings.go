package store

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// What a host can make the store keep of one verdict.
const (
	maxText     = 4096
	maxContext  = 4096
	maxList     = 16 // of tamper and of other reasons
	maxOutdated = 1000
	maxUnlisted = 20000
	// A host's row names the first few faults, and a change or an alert more, within maxFindings bytes.
	faultsOfHost   = 10
	faultsOfChange = 100
	maxFindings    = 64 << 10
)

func clip[T ~string](text T, n int) T {
	if len(text) <= n {
		return text
	}
	return text[:n] + "…"
}

func clipFault(f validator.Fault) validator.Fault {
	f.Name, f.Digest = clip(f.Name, maxText), clip(f.Digest, maxName)
	f.Detail, f.Package = clip(f.Detail, maxText), clip(f.Package, maxName)
	if data, err := json.Marshal(f.Context); err != nil || len(data) > maxContext {
		f.Context = nil
	}
	return f
}

func clipTamper(t validator.Tamper) validator.Tamper {
	t.Detail = clip(t.Detail, maxText)
	return t
}

// faultID is the same on every host: the digest decides, or the name where there is none.
func faultID(f validator.Fault) string {
	_, value, _ := strings.Cut(f.Digest, ":")
	if strings.Trim(value, "0") == "" || f.Reason == validator.ReasonViolation || f.Reason == validator.ReasonUnhashed {
		return idOf("name", string(f.Name))
	}
	return idOf("digest", f.Digest)
}

// tamperID leaves the detail out. It can differ from quote to quote, and would make each a change.
func tamperID(t validator.Tamper) string { return idOf("tamper", string(t.Check)) }

const idLength = 32

func idOf(kind, value string) string { return hashOf([]byte(kind + " " + value))[:idLength] }

func stateOf(v *validator.Verdict) State {
	if v.OK {
		return Good
	}
	return Bad
}

// fellFrom starts the only entry of Why that a good verdict can have.
const fellFrom = "its assurance fell from"

// Failed reports whether these are the findings of a bad verdict.
func (f Findings) Failed() bool {
	return f.FaultCount+len(f.Faults)+len(f.Tamper) > 0 ||
		slices.ContainsFunc(f.Why, func(why string) bool { return !strings.HasPrefix(why, fellFrom) })
}

// why words the reasons besides faults and tamper, one for each kind.
func why(v *validator.Verdict) (kinds, words []string) {
	add := func(kind, text string) {
		if len(kinds) < maxList && !slices.Contains(kinds, kind) {
			kinds, words = append(kinds, kind), append(words, text)
		}
	}
	if v.Required != "" {
		add("required", fmt.Sprintf("its assurance is %s, and %s is required", v.Assurance, v.Required))
	}
	if v.FellFrom != "" {
		add("fell", fmt.Sprintf("%s %s to %s", fellFrom, v.FellFrom, v.Assurance))
	}
	if v.Blind {
		add("blind", "its log holds nothing that the rules could judge")
	}
	for _, n := range v.Notices {
		if n.Fails {
			add("notice "+string(n.Code), fmt.Sprintf("notice %s: %s", clip(n.Code, maxName), clip(n.Text, maxName)))
		}
	}
	return kinds, words
}

// findingsOf keeps up to n of faults, which are v's in the order to show.
func findingsOf(v *validator.Verdict, faults []validator.Fault, n int) Findings {
	f := Findings{Assurance: v.Assurance, IntegrityOnly: v.IntegrityOnly, FaultCount: len(v.Faults)}
	_, f.Why = why(v)
	for _, t := range v.Tamper[:min(len(v.Tamper), maxList)] {
		f.Tamper = append(f.Tamper, clipTamper(t))
	}
	room := maxFindings / faultsOfChange * n
	for _, fault := range faults[:min(len(faults), n)] {
		fault = clipFault(fault)
		f.Faults = append(f.Faults, fault)
		data, _ := json.Marshal(fault) // clipFault has dropped what could fail.
		if room -= len(data); room < 0 {
			break
		}
	}
	return f.filled()
}

func (f Findings) filled() Findings {
	f.Faults, f.Tamper, f.Why = append([]validator.Fault{}, f.Faults...), append([]validator.Tamper{}, f.Tamper...), append([]string{}, f.Why...)
	return f
}

// outdatedOf returns each package and version once, escaped, with the newer version.
func outdatedOf(v *validator.Verdict) map[[2]string]string {
	text := func(t sml.Text) string { return clip(t, maxName).String() }
	all := map[[2]string]string{}
	for _, o := range v.Outdated {
		if len(all) < maxOutdated {
			all[[2]string{text(o.Package), text(o.Version)}] = text(o.Newer)
		}
	}
	return all
}

// MarkOf sums up a verdict. If that gives Lease.Mark, and the evidence has nothing new, Touch is enough.
func MarkOf(v *validator.Verdict) (m Mark) {
	// A host chooses its names, so the part that decides on a change must resist collisions.
	kinds, _ := why(v)
	verdict := append(kinds, string(stateOf(v)))
	for _, f := range v.Faults {
		verdict = append(verdict, fmt.Sprintf("fault %q %q %s %t", string(f.Name), f.Digest, f.Reason, f.Executed))
	}
	for _, t := range v.Tamper {
		verdict = append(verdict, "tamper "+string(t.Check))
	}
	rest := []string{fmt.Sprint(v.Assurance, v.IntegrityOnly)}
	for key, newer := range outdatedOf(v) {
		rest = append(rest, fmt.Sprintf("%q %q", key, newer))
	}
	copy(m[:verdictPart], hashSet(verdict))
	copy(m[verdictPart:], hashSet(rest))
	return m
}

// verdictPart is the bytes of a Mark that differ at a change of verdict.
const verdictPart = 24

func hashSet(set []string) []byte {
	slices.Sort(set)
	h := sha256.New()
	for _, member := range slices.Compact(set) {
		_, _ = fmt.Fprintf(h, "%d %s", len(member), member)
	}
	return h.Sum(nil)
}

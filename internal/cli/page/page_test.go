package page_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/page"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

func render(t testing.TB, v *validator.Verdict) string {
	t.Helper()
	var b bytes.Buffer
	if err := page.Write(&b, v); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("the page lacks %q", part)
		}
	}
}

// naming returns a verdict that has the name wherever a name can be.
func naming(name sml.Text) *validator.Verdict {
	fault := validator.Fault{Name: name, Digest: "sha256:" + strings.Repeat("ab", 32), Reason: validator.ReasonChanged, Executed: true, Package: name}
	fault.Context = &sml.Context{UID: 1000, Parent: name, Unit: name, Container: name}
	left, right := treebuilder.Prefix{}.Child(0), treebuilder.Prefix{}.Child(1)
	return &validator.Verdict{
		Mode: validator.ModeAudit, Assurance: sml.Sealed, Required: sml.Anchored, FellFrom: sml.Anchored, Measurements: 480,
		Faults:   []validator.Fault{fault},
		Excused:  []validator.File{{Name: name, Digest: fault.Digest, Context: fault.Context}},
		Outdated: []validator.Outdated{{Name: name, Digest: fault.Digest, Package: name, Version: name, Newer: name}},
		Missing:  []validator.File{{Name: name, Digest: fault.Digest}}, Unseen: 1500,
		Notices: []validator.Notice{{Code: name, Text: name, Fails: true}},
		Tamper:  []validator.Tamper{{Check: validator.CheckLogTree, Detail: name.String(), Range: &validator.Range{Start: 123, End: 124}}},
		Limits:  []string{name.String()},
		Outline: &validator.Outline{Condition: validator.Faulty, Faults: 1, Children: []*validator.Outline{
			{Prefix: left, Condition: validator.Faulty, Faults: 1, Children: []*validator.Outline{
				{Prefix: left.Child(0), Condition: validator.Pruned},
				{Prefix: left.Child(1), Condition: validator.Faulty, Faults: 1, Fault: &fault},
			}},
			{Prefix: right, Condition: validator.Faulty, Children: []*validator.Outline{
				{Prefix: right.Child(0), Condition: validator.Good},
				{Prefix: right.Child(1), Condition: validator.Tampered},
			}},
		}},
	}
}

func TestPageShowsWhatTheCatalogSays(t *testing.T) {
	wantAll(t, render(t, naming("x")), `id="outdated"`, "x x, replaced by x", "the name belongs to x; the agent says")
}

func withFaults(n int) *validator.Verdict {
	v := &validator.Verdict{Mode: validator.ModeAudit, Assurance: sml.Open, Measurements: uint64(n), Faults: make([]validator.Fault, n)}
	digest := "sha256:" + strings.Repeat("ab", 32)
	for i := range v.Faults {
		v.Faults[i] = validator.Fault{Name: sml.Text(fmt.Sprintf("/usr/bin/file-%07d", i)), Digest: digest, Reason: validator.ReasonNew}
	}
	return v
}

func TestPageSaysAllOfABadVerdict(t *testing.T) {
	wantAll(t, render(t, naming("/bin/x")), "<h1>FAIL</h1>", "too little assurance, 1 sign of tamper, 1 fault (1 executed), 1 failing notice",
		"<td>changed, executed</td>", `<span class="dim">changed, executed<`, `id="excused"`, "fell from anchored",
		`class="context">the agent says: `, "uid 1000, pid 0, parent /bin/x, unit /bin/x, container /bin/x<",
		"root could start over", "anchored was required", "fails the verdict", "of 1,500", "It leaves out measurements",
		`pruned</b> <code title="`, `tampered</b> <code title="`, `good</b> <code title="`,
		"tampered</b> <code>measurement 123<", "no tamper found</b> <code>measurement 122<",
		"no tamper found</b> <code>measurements 256 to 479<", "holds tamper</b> <code>measurements 0 to 479<")
}

func TestPassSaysWhatItIsNotWorth(t *testing.T) {
	got := render(t, &validator.Verdict{OK: true, IntegrityOnly: true, Mode: validator.ModeFast, Assurance: sml.Open})
	wantAll(t, got, "<h1>PASS</h1>", "were not judged", "anyone who can open the TPM", "The agent is trusted")
	if strings.Contains(got, "<section") {
		t.Error("an empty list has a section")
	}
}

func TestHeadlineNamesWhatWasNotJudged(t *testing.T) {
	wantAll(t, render(t, &validator.Verdict{OK: true, Excused: make([]validator.File, 1200)}), "but excludes excused 1,200 executed files", "200 of 1,200")
	wantAll(t, render(t, &validator.Verdict{OK: true, Approved: []validator.File{{Name: "/opt/app"}}}), `id="approved"`, "/opt/app")
	wantAll(t, render(t, &validator.Verdict{Blind: true}), `"headline">no file was measured<`, "could not have seen any file")
}

func TestPageIsBounded(t *testing.T) {
	v := withFaults(1_000_000)
	v.Notices = make([]validator.Notice, 5000)
	for i := range uint64(1000) {
		v.Tamper = append(v.Tamper, validator.Tamper{Range: &validator.Range{Start: 997 * i, End: 997*i + 1}})
	}
	got := render(t, v)
	wantAll(t, got, "first 50,000 of 1,000,000 faults", "200 of 5,000", "200 of 1,000", "not drawn")
	if elements := strings.Count(got, "</"); len(got) > 7<<20 || elements > 6000 {
		t.Errorf("got %d bytes and %d elements", len(got), elements)
	}

	v = withFaults(50_000)
	long := sml.Text(strings.Repeat("n", 4096))
	for i := range v.Faults {
		v.Faults[i].Name = long
	}
	if got := render(t, v); len(got) > 10<<20 || !strings.Contains(got, "This list is cut") {
		t.Errorf("long names give %d bytes, or the cut is not named", len(got))
	}
}

func TestOddRangesAreDrawn(t *testing.T) {
	for _, r := range []validator.Range{{}, {Start: 5, End: 5}, {Start: 3, End: 900}, {Start: 1 << 63, End: 1<<64 - 1}} {
		v := &validator.Verdict{Measurements: 5, Tamper: []validator.Tamper{{Range: &r}}}
		wantAll(t, render(t, v), "tampered</b> <code>measurement")
	}
}

func BenchmarkMillionFaults(b *testing.B) {
	v := withFaults(1_000_000)
	for b.Loop() {
		if err := page.Write(io.Discard, v); err != nil {
			b.Fatal(err)
		}
	}
}

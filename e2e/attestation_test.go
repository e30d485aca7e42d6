//go:build e2e && linux

package e2e

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// attestation is a verdict, and the measurements that it covers.
type attestation struct {
	validator.Verdict
	evidence *sml.Evidence
	execs    map[string][]sml.Exec // by name
}

func newAttestation(t testing.TB, verdict validator.Verdict, file []byte) *attestation {
	t.Helper()
	evidence, err := sml.ParseEvidence(file)
	check(t, err)
	a := &attestation{verdict, evidence, map[string][]sml.Exec{}}
	for _, m := range evidence.Measurements {
		if m.Kind() == sml.KindExec {
			e, err := m.Exec()
			check(t, err)
			a.execs[string(e.Name)] = append(a.execs[string(e.Name)], e)
		}
	}
	return a
}

// wantGood fails the test unless the verdict is good.
func (a *attestation) wantGood(t testing.TB) *attestation {
	t.Helper()
	if !a.OK {
		t.Fatalf("the verdict is bad: tamper %+v, faults %+v, notices %+v", a.Tamper, a.Faults, a.Notices)
	}
	return a
}

// notices returns the texts of the notices with a code.
func (a *attestation) notices(code sml.NoticeCode) (texts []string) {
	for _, n := range a.Notices {
		if string(n.Code) == string(code) {
			texts = append(texts, string(n.Text))
		}
	}
	return texts
}

func (a *attestation) unhashed(name string) bool {
	return slices.Contains(a.notices(sml.NoticeUnhashed), name)
}

// find returns the exec measurements of this content under this name.
func (a *attestation) find(name string, content []byte) []sml.Exec {
	sum := sha256.Sum256(content)
	return slices.DeleteFunc(slices.Clone(a.execs[name]), func(e sml.Exec) bool {
		return e.Algorithm != "sha256" || string(e.Digest) != string(sum[:])
	})
}

// wantExec returns the one exec measurement of this content under this name.
func (a *attestation) wantExec(t testing.TB, name string, content []byte) sml.Exec {
	t.Helper()
	found := a.find(name, content)
	if len(found) != 1 {
		var b strings.Builder
		for other, execs := range a.execs {
			for _, e := range execs {
				if other == name || len(a.find(other, content)) > 0 {
					fmt.Fprintf(&b, "\n\tthere is %v %x %v", e.Method, e.Digest, e.Name)
				}
			}
		}
		t.Fatalf("got %d measurements of %q with the digest %x, want 1; unhashed: %v%s", len(found), name, sha256.Sum256(content), a.unhashed(name), &b)
	}
	return found[0]
}

// items returns the inventory's items for the measurements of one kind.
func (a *attestation) items(t testing.TB, kind sml.Kind) (items []sml.Item) {
	t.Helper()
	for _, m := range slices.Concat(a.evidence.Measurements, a.evidence.Tail) {
		if m.Kind() == kind {
			item, err := m.Item()
			check(t, err)
			items = append(items, item)
		}
	}
	return items
}

package validator_test

import (
	"crypto"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

// shelf is a catalog that a test writes while the validator reads it.
type shelf struct {
	*validator.Catalog
	writer *store.Store
	path   string
}

func newShelf(t *testing.T, files ...imalog.Record) *shelf {
	s := &shelf{path: filepath.Join(t.TempDir(), "catalog")}
	s.writer = must(store.Create(s.path, []crypto.Hash{crypto.SHA256}))
	s.ship("base", "1", files...)
	s.Catalog = must(validator.OpenCatalog(s.path))
	t.Cleanup(func() { _, _ = s.Close(), s.writer.Close() })
	return s
}

func (s *shelf) ship(name, version string, files ...imalog.Record) {
	p := &catalog.Package{ID: catalog.ID{Kind: catalog.Deb, Name: name, Version: version, Arch: "all"}}
	for _, r := range files {
		item := sml.RecordItem(r)
		p.Files = append(p.Files, catalog.File{Name: string(item.Name), Digests: [][]byte{item.Digest}})
	}
	must(0, s.writer.Add(store.Local, p))
}

func (s *shelf) revoke(r imalog.Record) { must(0, s.writer.RevokeDigest(sml.RecordItem(r).Digest)) }

func (s *shelf) rules() *validator.Rules { return rules(validator.Wanted{Catalog: s.Catalog}) }

func stored(state *validator.State) *validator.State {
	return must(validator.ParseState(must(json.Marshal(state))))
}

func hasLimit(v *validator.Verdict, text string) bool {
	return slices.ContainsFunc(v.Limits, func(limit string) bool { return strings.Contains(limit, text) })
}

func entriesOf(w *wire) (entries []imalog.Entry) {
	for _, m := range w.Log {
		if record, err := m.IMA(); err == nil {
			entries = append(entries, imalog.Entry{Record: record})
		}
	}
	return entries
}

func TestCatalogsTableInEveryMode(t *testing.T) {
	sshd, oldLib, same := et.File("/usr/sbin/sshd", "sshd"), et.File("/usr/lib/libssl.so", "1"), et.File("/usr/lib/same.so", "same")
	s := newShelf(t, et.File("/usr/bin/true", "true"), et.File("/usr/bin/ls", "ls"), et.File("/etc/conf", "conf"), et.File("/usr/bin/holed", "holed"))
	s.ship("ssh", "1", sshd)
	s.ship("ssl", "1", oldLib, same, et.File("/usr/share/ssl/empty", ""))
	s.ship("ssl", "2", et.File("/usr/lib/libssl.so", "2"), same)
	s.revoke(et.File("", "holed"))
	w := running(sshd, oldLib, same, et.File("/tmp/copy", "ls"), et.File("/tmp/empty", ""), et.File("/usr/sbin/sshd", "true"), et.File("/usr/bin/ls", "lz"),
		et.File("/etc/conf", ""), et.File("/tmp/holed", "holed"), et.File("/tmp/new", "new"), violation("/usr/bin/true"))
	w.Append(execOf(et.File("/tmp/holed", "holed")))
	w.Checkpoint()
	want := []string{
		"/tmp/holed revoked base", "/etc/conf changed base", "/tmp/new new ", "/usr/bin/ls changed base", "/usr/bin/true violation base", "/usr/sbin/sshd changed ssh",
	}
	old := []validator.Outdated{{Name: "/usr/lib/libssl.so", Digest: sml.RecordItem(oldLib).DigestText(), Package: "ssl", Version: "1", Newer: "2"}}
	check := func(mode string, v *validator.Verdict) {
		var got []string
		for _, f := range v.Faults {
			got = append(got, fmt.Sprint(f.Name, " ", f.Reason, " ", f.Package))
		}
		if mode == "replay" { // An IMA log does not say what ran.
			slices.Sort(want)
		} else if !v.Faults[0].Executed {
			t.Errorf("%s: the revoked file ran", mode)
		}
		if !slices.Equal(got, want) || !slices.Equal(v.Outdated, old) || v.IntegrityOnly || !hasLimit(v, "The boot was not judged") {
			t.Errorf("%s: got %q and %+v", mode, got, v)
		}
	}
	r := rules(validator.Wanted{Catalog: s.Catalog, KnownGood: knownGood(t)})
	first := w.attest(r, validator.Options{})
	check("audit", first)
	check("state", w.attest(r, validator.Options{State: stored(first.State)}))
	check("fast", w.attest(r, fastMode))
	check("known-good", w.attest(r, fastMode))
	bare := must(validator.Replay(entriesOf(w), validator.ReplayOptions{Rules: r}))
	check("replay", &validator.Verdict{Faults: bare.Faults, Outdated: bare.Outdated, Limits: bare.Limits, IntegrityOnly: bare.IntegrityOnly})
}

func TestRevocationAndOutdatedReachPastEveryGround(t *testing.T) {
	script := signed()["rsa.sh"]
	files := append(et.Files(0, 40), script)
	keys := must(policy.ParseKeys(must(os.ReadFile("../testdata/ima/odd/rsa.pem"))))
	for name, wanted := range map[string]validator.Wanted{
		"policy":      {Policy: policyOf(files)},
		"signature":   {Policy: policyOf(files[:40]).WithKeys(keys...)},
		"reference":   {Reference: referenceOf(files)},
		"endorsement": {Subtrees: []sml.Hash{running(files...).Machine.Inventory.Root()}},
		"exclude":     {Excludes: []string{".*"}},
		"data":        {Excludes: []string{"(?#data).*"}},
	} {
		s, w := newShelf(t), running(files...)
		wanted.Catalog, wanted.KnownGood = s.Catalog, knownGood(t)
		r, state := rules(wanted), (*validator.State)(nil)
		step := func(what string, outdated int, faults ...string) {
			for i, o := range []validator.Options{fastMode, fastMode, {}, {State: state}} {
				v := w.attest(r, o)
				wantFaults(t, fmt.Sprint(name, ", ", what, ", mode ", i), v, faults...)
				if len(v.Outdated) != outdated || o.State != nil && w.measurements > 0 {
					t.Errorf("%s, %s, mode %d: %d outdated, %d moved", name, what, i, len(v.Outdated), w.measurements)
				}
				if v.State != nil {
					state = stored(v.State)
				}
			}
		}
		step("unknown", 0)
		s.ship("script", "1", script)
		s.ship("script", "2")
		step("replaced", 1)
		s.revoke(script)
		step("revoked", 0, "/opt/signed/rsa.sh revoked")
	}
}

func TestChangedDoesNotBeatAGroundThatListsTheItem(t *testing.T) {
	swapped := et.File("/usr/sbin/sshd", "true")
	s, w := newShelf(t, et.File("/usr/sbin/sshd", "sshd"), et.File("/usr/bin/true", "true")), running(swapped)
	bothModes(t, w, s.rules(), "/usr/sbin/sshd changed")
	bothModes(t, w, rules(validator.Wanted{Catalog: s.Catalog, Policy: policyOf([]imalog.Record{swapped})}))
	bothModes(t, w, rules(validator.Wanted{Catalog: s.Catalog, Reference: referenceOf([]imalog.Record{swapped})}))
}

func TestCatalogJudgesTheTail(t *testing.T) {
	good, holed := et.File("/usr/bin/ls", "ls"), et.File("/usr/bin/holed", "holed")
	s, w := newShelf(t, good), running()
	s.revoke(holed)
	tail := []sml.Measurement{w.Extend(good), w.Extend(holed)}
	w.evidence = func(e *sml.Evidence) { e.Tail = tail }
	r := rules(validator.Wanted{Catalog: s.Catalog, Policy: policyOf([]imalog.Record{holed})})
	wantFaults(t, "in the tail", w.attest(r, validator.Options{}), "/usr/bin/holed revoked")
}

func TestCatalogPassesOnlyFiles(t *testing.T) {
	key, _ := keyring()
	open := et.File("/usr/bin/ls", "ls")
	s := newShelf(t, open, imalog.NewRecord("sha256", sml.RecordItem(key).Digest, "/key"))
	open.Violation = true
	bothModes(t, running(open, key), s.rules(), ".ima new", "/usr/bin/ls violation")
}

func TestCatalogWaivesOnlyTheFirstRecordAsTheAggregate(t *testing.T) {
	files := et.Files(0, 40)
	s := newShelf(t, files...)
	r := rules(validator.Wanted{Catalog: s.Catalog, KnownGood: knownGood(t)})
	listed := rules(validator.Wanted{Catalog: s.Catalog, KnownGood: knownGood(t), Policy: policyOf(nil)})
	for _, r := range []*validator.Rules{r, listed} {
		bothModes(t, running(files...), r)
		for i := range 6 { // Its place in the inventory must not matter.
			bothModes(t, running(append(files, et.File("boot_aggregate_late", fmt.Sprint(i)))...), r, "boot_aggregate_late new")
		}
	}

	ran := running(files...)
	ran.Append(execOf(withBoot(nil)[0]))
	ran.Checkpoint()
	bothModes(t, ran, s.rules(), "boot_aggregate new")

	pinned := must(policy.Parse(fmt.Appendf(nil, "%x  boot_aggregate\n", sha256.Sum256(nil)), nil))
	bothModes(t, running(files...), rules(validator.Wanted{Catalog: s.Catalog, Policy: pinned}), "boot_aggregate changed")
	bare := must(validator.Replay([]imalog.Entry{{Record: et.File("/first", "x")}}, validator.ReplayOptions{Rules: r}))
	if !slices.Equal(named(bare.Faults), []string{"/first new"}) {
		t.Errorf("got %+v", bare)
	}
}

func TestCatalogSaysWhichAlgorithmItLacks(t *testing.T) {
	old := func(name string) imalog.Record {
		return imalog.NewRecord("sha1", imalog.Sum("sha1", []byte(name)), name)
	}
	s, files := newShelf(t, et.File("/usr/bin/ls", "ls")), append(et.Files(0, 40), old("/listed"))
	wanted := validator.Wanted{Catalog: s.Catalog, Policy: policyOf(files), KnownGood: knownGood(t)}
	w, r := running(files...), rules(wanted)
	for i, o := range []validator.Options{{}, {State: stored(w.attest(r, validator.Options{}).State)}, fastMode, fastMode} {
		if v := w.attest(r, o); !v.OK || !hasLimit(v, "--algorithm sha1") {
			t.Errorf("mode %d: got %+v", i, v)
		}
	}
	bothModes(t, running(old("/usr/bin/ls")), s.rules(), "/usr/bin/ls new") // Nothing shows that it has changed.
}

func TestKnownGoodSparesFastModeWhatTheCatalogPassed(t *testing.T) {
	files := et.Files(0, 500)
	s, w := newShelf(t, files...), running(files...)
	r := rules(validator.Wanted{Catalog: s.Catalog, KnownGood: knownGood(t)})
	w.attest(r, fastMode)
	if v := w.attest(r, fastMode); !v.OK || w.measurements > 10 || v.Outdated == nil {
		t.Errorf("got %+v, and %d moved", v, w.measurements)
	}
	if v := w.attest(rules(validator.Wanted{Policy: policyOf(files)}), fastMode); strings.Contains(string(must(json.Marshal(v))), "outdated") {
		t.Error("without a catalog, nothing is known of what is outdated")
	}
}

func TestCatalogThatCannotBeReadGivesNoVerdict(t *testing.T) {
	s, w := newShelf(t), running(et.Files(0, 1)...)
	o := options(w.Machine)
	o.Rules = s.rules()
	o.State = w.attest(o.Rules, o).State
	must(0, s.writer.Close())
	must(0, os.Remove(s.path))
	_, attested := validator.Attest(t.Context(), w, o)
	_, audited := validator.Audit(evidence(w.Machine), o)
	_, replayed := validator.Replay(entriesOf(w), validator.ReplayOptions{Rules: o.Rules})
	_, opened := validator.OpenCatalog(s.path)
	if attested == nil || audited == nil || replayed == nil || opened == nil || o.Cursor() != nil {
		t.Errorf("got %v, %v, %v, %v", attested, audited, replayed, opened)
	}
}

package validator_test

import (
	"crypto"
	"slices"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/validator"
)

// firstProgram returns the first EFI program that a boot ran.
func firstProgram(log *eventlog.Log) *eventlog.Event {
	const application = 0x80000003
	return &log.Firmware[slices.IndexFunc(log.Firmware, func(e eventlog.Event) bool { return e.PCR == 4 && e.Type == application })]
}

func TestCatalogShipsAndRevokesPartsOfTheBoot(t *testing.T) {
	files, upgraded := et.Files(0, 1), bootLog("uki-a")
	digest := firstProgram(upgraded).Digests[crypto.SHA256]
	digest[0] ^= 1
	s, c := newShelf(t, files...), &counting{wire: wire{Machine: et.Booted(1, upgraded)}}
	c.Measure(files...)
	c.Checkpoint()
	o := options(c.Machine)
	o.Rules = rules(validator.Wanted{Catalog: s.Catalog, Boot: bootPolicy(bootLog("uki-a"))})
	if v := c.again(t, &o, false, true); !hasFault(v, "boot_aggregate") || hasLimit(v, "The boot was not judged") {
		t.Errorf("got %+v", v)
	}

	loader := catalog.File{Name: "/usr/lib/loader.efi", Digests: [][]byte{make([]byte, 32)}, Boot: [][]byte{digest}}
	must(0, s.writer.Add(store.Local, &catalog.Package{ID: catalog.ID{Kind: catalog.Deb, Name: "loader", Version: "2"}, Files: []catalog.File{loader}}))
	c.again(t, &o, true, true)
	c.again(t, &o, true, false)

	must(0, s.writer.RevokePackage("loader", "2"))
	v := c.again(t, &o, false, true)
	if got := named(v.Faults); len(got) != 2 || v.Faults[0].Reason != validator.ReasonRevoked || v.Faults[0].Name == "boot:pcr4" {
		t.Errorf("got %q", got)
	}
}

func TestRevocationBeatsTheBootPolicy(t *testing.T) {
	for _, part := range []string{"program", "aggregate"} {
		m, s := booted("uki-a"), newShelf(t, et.Files(0, 1)...)
		m.Measure(et.Files(0, 1)...)
		m.Checkpoint()
		o := options(m)
		o.Rules = rules(validator.Wanted{Catalog: s.Catalog, Boot: bootPolicy(bootLog("uki-a"))})
		wantFaults(t, "before", audit(t, evidence(m), o))
		if part == "program" {
			must(0, s.writer.RevokeDigest(firstProgram(bootLog("uki-a")).Digests[crypto.SHA256]))
		} else {
			s.revoke(must(m.Log[0].IMA()))
		}
		if v := audit(t, evidence(m), o); v.OK || v.Faults[0].Reason != validator.ReasonRevoked {
			t.Errorf("%s: got %+v", part, v)
		}
	}
}

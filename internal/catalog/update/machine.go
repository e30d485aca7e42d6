package update

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// Machine is what one machine says that it ran. None of it needs to be true.
type Machine struct {
	// Items of another class than [sml.ClassFile] are ignored.
	Items []sml.Item
	// Firmware is the firmware's event log, or nil.
	Firmware []byte
}

// Unknown is a file that the catalog does not hold.
type Unknown struct {
	Name sml.Text `json:"name"`
	// Digest is ALGORITHM:HEX.
	Digest sml.Text `json:"digest"`
	// Boot marks a kernel, a loader or a UKI of the firmware's log.
	Boot bool `json:"boot,omitempty"`
	// Package has a file of this name, with other content.
	Package sml.Text `json:"package,omitempty"`
}

func (u Unknown) String() string {
	if u.Package != "" {
		return fmt.Sprintf("%v (%v has other content under this name)", u.Name, u.Package)
	}
	return u.Name.String()
}

// gaps are what the catalog lacks to judge one machine.
type gaps struct {
	hints
	unknown  []Unknown
	unhashed []sml.Text
	// scripts are the unknown maintainer scripts whose names tell no package.
	scripts []script
}

type script struct {
	kind   catalog.Kind
	digest []byte
}

// survey holds each machine against the catalog as it is now.
func (j *job) survey(machines []Machine) ([]gaps, error) {
	view, err := j.store.View()
	if err != nil {
		return nil, err
	}
	defer view.Close()
	all := make([]gaps, len(machines))
	for i, m := range machines {
		for _, item := range m.Items {
			if err := all[i].judge(view, item); err != nil {
				return nil, err
			}
		}
		if err := all[i].judgeBoot(view, m.Firmware); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (g *gaps) judge(view *store.View, item sml.Item) error {
	name := string(item.Name)
	if item.Class != sml.ClassFile || len(item.Digest) == 0 || name == "boot_aggregate" || strings.HasSuffix(name, "/"+sml.AnchorFile) {
		return nil
	} else if !view.Has(item.Algorithm) {
		if algorithm := sml.Text(item.Algorithm); len(g.unhashed) < 8 && !slices.Contains(g.unhashed, algorithm) {
			g.unhashed = append(g.unhashed, algorithm)
		}
		return nil
	}
	found, err := view.Judge(item.Algorithm, item.Digest, item.Name)
	switch {
	case err != nil:
		return err
	case found.Status == store.Unknown, found.Status == store.Changed:
		g.addFile(name)
		if kind := nameless(name); kind != "" {
			g.scripts = append(g.scripts, script{kind, item.Digest})
		} else if found.Owner.Name != "" {
			g.packages = append(g.packages, found.Owner.Name) // Its source may have no list of files.
		}
		digest := item.Algorithm + ":" + hex.EncodeToString(item.Digest)
		g.unknown = append(g.unknown, Unknown{Name: sml.Text(name), Digest: sml.Text(digest), Package: sml.Text(found.Owner.Name)})
	case found.Status == store.Revoked:
		g.addFile(name) // A good package that has the file too would spare it.
	case found.Owner.Name == "" && !strings.Contains(name, "/var/lib/dpkg/") && nameless(name) == "":
		// `true` in the place of `sshd` passes as a copy until the catalog knows that name.
		g.files = append(g.files, store.Normal(name))
	}
	return nil
}

func (g *gaps) judgeBoot(view *store.View, firmware []byte) error {
	log, err := eventlog.Parse(firmware, nil)
	if len(firmware) == 0 || err != nil {
		return nil //nolint:nilerr // A broken log gives no hint, and the verdict reports it.
	}
	for _, step := range bootpolicy.Describe(log.Unchecked(log.Bank())).Steps {
		digest, err := hex.DecodeString(step.Digest)
		isFile := step.PCR == 4 || step.PCR == 9 // and not a section of a UKI
		if err != nil || len(digest) == 0 || !isFile || !slices.Contains([]string{"loader", "kernel", "uki"}, step.Part) {
			continue
		}
		if shipped, err := view.Shipped(digest); err != nil {
			return err
		} else if !shipped && !view.IsRevoked(digest) {
			label := strings.NewReplacer(`\\`, "/", `\`, "/").Replace(step.Text)
			g.addBoot(label, step.Part == "loader")
			name := strings.TrimSpace(step.Part + " " + label)
			g.unknown = append(g.unknown, Unknown{Name: sml.Text(name), Digest: sml.Text(store.AlgorithmName(log.Bank()) + ":" + step.Digest), Boot: true})
		}
	}
	return nil
}

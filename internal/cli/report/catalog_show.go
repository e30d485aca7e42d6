package report

import (
	"fmt"
	"io"
	"strings"
	"time"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// CatalogSummary is what `dendro catalog show` says of a whole catalog.
type CatalogSummary struct {
	Algorithms []string        `json:"algorithms"`
	Generation uint64          `json:"generation"`
	Packages   int             `json:"packages"`
	Replaced   int             `json:"replaced"`
	Files      int             `json:"files"`
	Sources    []CatalogSource `json:"sources"`
	// Revoked has what `dendro catalog revoke` was given.
	Revoked []sml.Text `json:"revoked"`
}

// CatalogSource is a source with a signed index: its latest in a summary, and the one
// that vouched for the package in a file.
type CatalogSource struct {
	Type     sml.Text  `json:"type"`
	Name     sml.Text  `json:"name,omitempty"`
	Signer   sml.Text  `json:"signer,omitempty"`
	Identity sml.Text  `json:"identity,omitempty"`
	Date     time.Time `json:"date,omitzero"`
	Checked  time.Time `json:"checked,omitzero"`
	Packages *int      `json:"packages,omitempty"`
	Removed  bool      `json:"removed,omitempty"`
}

// CatalogAnswer is what `dendro catalog show` says of a digest or a name.
type CatalogAnswer struct {
	OK    bool     `json:"ok"`
	Query sml.Text `json:"query"`
	// Status is the best of the files' statuses.
	Status string        `json:"status"`
	Files  []CatalogFile `json:"files"`
}

// CatalogFile is a file in one package.
type CatalogFile struct {
	Name           sml.Text        `json:"name"`
	Digests        []string        `json:"digests"`
	Status         string          `json:"status"`
	Script         bool            `json:"script,omitempty"`
	Kind           sml.Text        `json:"kind"`
	Package        sml.Text        `json:"package"`
	Version        sml.Text        `json:"version"`
	Arch           sml.Text        `json:"arch,omitempty"`
	ReplacedBy     sml.Text        `json:"replaced_by,omitempty"`
	PackageRevoked bool            `json:"package_revoked,omitempty"`
	Sources        []CatalogSource `json:"sources"`
}

// SummarizeCatalog describes a whole catalog.
func SummarizeCatalog(v *store.View) (*CatalogSummary, error) {
	s, err := v.Summary()
	if err != nil {
		return nil, err
	}
	out := &CatalogSummary{Generation: v.Generation().Number, Packages: s.Packages, Replaced: s.Replaced, Files: s.Files, Sources: []CatalogSource{}, Revoked: []sml.Text{}}
	for _, h := range v.Algorithms() {
		out.Algorithms = append(out.Algorithms, store.AlgorithmName(h))
	}
	for _, source := range s.Sources {
		shown := CatalogSource{Type: sml.Text(source.Type), Name: sml.Text(source.Name), Packages: new(s.Held[source.ID]), Removed: source.Removed()}
		if index := source.Index; index.Signer != "" {
			shown.Signer, shown.Identity, shown.Date, shown.Checked = sml.Text(index.Signer), sml.Text(index.Identity), index.Date, source.Checked
		}
		out.Sources = append(out.Sources, shown)
	}
	if held := s.Held[store.Local]; held > 0 {
		out.Sources = append(out.Sources, CatalogSource{Type: "local", Packages: &held})
	}
	for _, p := range s.RevokedPackages {
		out.Revoked = append(out.Revoked, sml.Text(p.Name+"="+p.Version))
	}
	for _, d := range s.RevokedDigests {
		out.Revoked = append(out.Revoked, sml.Text(d.String()))
	}
	return out, nil
}

// NewCatalogAnswer describes an explanation.
func NewCatalogAnswer(query string, e store.Explanation) *CatalogAnswer {
	a := &CatalogAnswer{OK: e.Status.Passes(), Query: sml.Text(query), Status: e.Status.String(), Files: []CatalogFile{}}
	for _, m := range e.Matches {
		p := m.Package
		f := CatalogFile{
			Name: sml.Text(m.Name), Status: m.Status.String(), Script: m.Script, ReplacedBy: sml.Text(m.Newer), PackageRevoked: m.PackageRevoked,
			Kind: sml.Text(p.Kind), Package: sml.Text(p.Name), Version: sml.Text(p.Version), Arch: sml.Text(p.Arch),
		}
		for _, d := range m.Digests {
			f.Digests = append(f.Digests, d.String())
		}
		for _, o := range m.Origins {
			f.Sources = append(f.Sources, CatalogSource{Type: sml.Text(o.Type), Name: sml.Text(o.Name), Signer: sml.Text(o.Signer), Identity: sml.Text(o.Identity), Date: o.Date})
		}
		a.Files = append(a.Files, f)
	}
	return a
}

func catalogLine(w io.Writer, label string, value ...any) {
	fmt.Fprintf(w, "  %-8s %s\n", label, strings.TrimSpace(fmt.Sprintln(value...)))
}

func (s CatalogSource) printSignature(w io.Writer) {
	if s.Signer == "" && s.Type == "rpm" {
		catalogLine(w, "signer", "a key of this source's keyring signed each package; the index is not signed")
		return
	} else if s.Signer == "" {
		catalogLine(w, "signer", "none: it was added by hand, and no signature was checked")
		return
	}
	catalogLine(w, "signer", s.Signer, s.Identity)
	catalogLine(w, "index", "of", s.Date.Format(time.DateTime), "UTC")
}

// TellCatalog prints a summary for people.
func TellCatalog(w io.Writer, s *CatalogSummary, style Style) {
	fmt.Fprintf(w, "%s in %s, with digests of %s\n", style.Bold(Count(s.Files, "file")), Count(s.Packages, "package"), strings.Join(s.Algorithms, " and "))
	if s.Replaced > 0 {
		fmt.Fprintf(w, "Later versions have replaced %s.\n", Count(s.Replaced, "package"))
	}
	for _, source := range s.Sources {
		fmt.Fprintf(w, "\n%s\n", style.Bold(strings.TrimSpace(source.Type.String()+" "+source.Name.String())))
		catalogLine(w, "held", Count(*source.Packages, "package"))
		source.printSignature(w)
		if !source.Checked.IsZero() {
			catalogLine(w, "checked", source.Checked.Format(time.DateTime), "UTC")
		}
		if source.Removed {
			catalogLine(w, "", "This source was removed, and is not updated.")
		}
	}
	if len(s.Revoked) > 0 {
		fmt.Fprintf(w, "\n%s\n", style.Bad("revoked"))
	}
	for _, revoked := range s.Revoked {
		fmt.Fprintf(w, "  %v\n", revoked)
	}
}

// mostCatalogFiles keeps a licence, which thousands of packages ship, from filling the screen.
const mostCatalogFiles = 20

// TellCatalogAnswer prints an answer for people.
func TellCatalogAnswer(w io.Writer, a *CatalogAnswer, style Style) {
	paint := func(status string) string {
		switch status {
		case store.Shipped.String():
			return style.Good(status)
		case store.Outdated.String():
			return style.Warn(status)
		}
		return style.Bad(status)
	}
	if len(a.Files) == 0 {
		fmt.Fprintf(w, "%s: no package in the catalog has %v\n", paint(a.Status), a.Query)
	}
	for i, f := range a.Files {
		if i > 0 {
			fmt.Fprintln(w)
		}
		if i == mostCatalogFiles {
			fmt.Fprintf(w, "… and %d more, which --json lists\n", len(a.Files)-i)
			break
		}
		fmt.Fprintf(w, "%s: %s\n", paint(f.Status), style.Bold(f.Name.String()))
		for _, digest := range f.Digests {
			catalogLine(w, "digest", digest)
		}
		catalogLine(w, f.Kind.String(), f.Package, f.Version, f.Arch)
		if f.PackageRevoked {
			catalogLine(w, "", "This version is revoked.")
		} else if f.ReplacedBy != "" {
			catalogLine(w, "newer", f.ReplacedBy)
		}
		for _, source := range f.Sources {
			catalogLine(w, "source", source.Type, source.Name)
			source.printSignature(w)
		}
	}
}

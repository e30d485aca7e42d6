package apt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
)

const (
	maxOffers   = 1 << 20
	maxLocation = 1024
)

func (r *repository) Offers(ctx context.Context) ([]catalog.Offer, error) {
	indexes, err := r.packageIndexes()
	if err != nil {
		return nil, err
	}
	var offers []catalog.Offer
	var foreign string
	seen := map[catalog.ID]bool{}
	add := func(offer catalog.Offer) error {
		switch {
		case offer.Arch != "all" && !slices.Contains(r.config.Architectures, offer.Arch):
			foreign = offer.Arch
		case len(offers) == maxOffers:
			return fmt.Errorf("the suite is over the limit of %d packages", maxOffers)
		case !seen[offer.ID]:
			offers, seen[offer.ID] = append(offers, offer), true
		}
		return nil
	}
	for _, name := range indexes {
		if err := r.readIndex(ctx, name, func(text io.Reader) error { return readPackages(text, add) }); err != nil {
			return nil, err
		}
	}
	if len(offers) == 0 && foreign != "" {
		return nil, fmt.Errorf("the repository has packages for %s, but none for %s", foreign, strings.Join(r.config.Architectures, " or "))
	}
	return offers, nil
}

// packageIndexes lets a suite lack some of the architectures, as a security suite does.
func (r *repository) packageIndexes() (names []string, err error) {
	if r.config.flat() {
		return []string{"Packages"}, nil
	}
	architectures := r.config.Architectures
	if r.release.splitsAll() {
		architectures = union(architectures, []string{"all"})
	}
	for _, component := range r.config.Components {
		before := len(names)
		for _, arch := range architectures {
			if name := component + "/binary-" + arch + "/Packages"; r.lists(name) {
				names = append(names, name)
			}
		}
		if len(names) == before {
			return nil, fmt.Errorf("the suite has no packages in %s for %s; its components are %.200q, and its architectures %.200q",
				component, strings.Join(r.config.Architectures, " or "), r.release.fields["components"], r.release.fields["architectures"])
		}
	}
	return names, nil
}

var packageFields = []string{"package", "version", "architecture", "filename", "size", "sha256", "sha512"}

func readPackages(text io.Reader, visit func(catalog.Offer) error) error {
	return readParagraphs(text, packageFields, func(p paragraph) error {
		offer, err := parseOffer(p)
		if err != nil {
			return fmt.Errorf("the package %.80q: %w", p["package"], err)
		}
		return visit(offer)
	})
}

func parseOffer(p paragraph) (catalog.Offer, error) {
	offer := catalog.Offer{
		ID:       catalog.ID{Kind: catalog.Deb, Name: p["package"], Version: p["version"], Arch: p["architecture"]},
		Location: p["filename"],
	}
	for _, field := range packageFields[:3] {
		if !isWord(p[field]) {
			return offer, fmt.Errorf("its %s is missing or malformed", field)
		}
	}
	if len(offer.Location) > maxLocation {
		return offer, fmt.Errorf("its file's name is over the limit of %d bytes", maxLocation)
	} else if err := fetch.CheckName(offer.Location); err != nil {
		return offer, err
	}
	for _, h := range hashes {
		if checksum, ok := p[h.field]; ok {
			sum, err := parseSum(h.algorithm, checksum, p["size"])
			offer.Size, offer.Algorithm, offer.Checksum = sum.Size, sum.Algorithm, sum.Checksum
			return offer, err
		}
	}
	return offer, errors.New("it has no SHA-256 or SHA-512 checksum; MD5 and SHA-1 are too weak")
}

// isWord reports whether s is short and safe to print.
func isWord(s string) bool {
	return s != "" && len(s) <= 255 && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

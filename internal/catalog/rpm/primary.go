package rpm

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"

	"example.com/dendro/internal/catalog"
)

const (
	// maxEntry bounds the text for one package. A kernel's, with all its symbols, has 3 MiB.
	maxEntry    = 16 << 20
	maxOffers   = 1 << 20
	maxLocation = 1024
)

// listing is what primary says of a package.
type listing struct {
	Name    string `xml:"name"`
	Arch    string `xml:"arch"`
	Version struct {
		Epoch   string `xml:"epoch,attr"`
		Version string `xml:"ver,attr"`
		Release string `xml:"rel,attr"`
	} `xml:"version"`
	Checksum xmlChecksum `xml:"checksum"`
	Location xmlLocation `xml:"location"`
	Size     struct {
		Package int64 `xml:"package,attr"`
	} `xml:"size"`
	Time struct {
		Build int64 `xml:"build,attr"`
	} `xml:"time"`
	Requires []struct {
		Name string `xml:"name,attr"`
		Pre  string `xml:"pre,attr"`
	} `xml:"format>requires>entry"`
}

func (l *listing) offer() (o catalog.Offer, err error) {
	o = catalog.Offer{Location: l.Location.Href, Size: l.Size.Package}
	if o.ID, err = newID(l.Name, l.Version.Epoch, l.Version.Version, l.Version.Release, l.Arch); err != nil {
		return o, err
	} else if o.Size <= 0 || o.Location == "" || len(o.Location) > maxLocation {
		return o, errors.New("it has no valid size or location")
	}
	o.Algorithm, o.Checksum, err = l.Checksum.parse()
	return o, err
}

func (r *repository) Offers(ctx context.Context) ([]catalog.Offer, error) {
	var offers []catalog.Offer
	err := r.readPart(ctx, r.parts["primary"], func(text io.Reader) error {
		return parsePrimary(text, func(o catalog.Offer, _ *listing) { offers = append(offers, o) })
	})
	if err != nil {
		return nil, err
	}
	return offers, nil
}

// parsePrimary visits each binary package once, though it may lie in two places.
func parsePrimary(r io.Reader, visit func(catalog.Offer, *listing)) error {
	limited := &io.LimitedReader{R: r, N: maxEntry}
	decoder, seen := xml.NewDecoder(limited), map[catalog.ID]bool{}
	for count, started := 0, false; ; {
		token, err := decoder.Token()
		var l listing
		start, ok := token.(xml.StartElement)
		if ok && started {
			err = decoder.DecodeElement(&l, &start)
		}
		switch {
		case err != nil && limited.N == 0:
			return fmt.Errorf("an entry is over the limit of %d MiB", maxEntry>>20)
		case errors.Is(err, io.EOF) && started:
			return nil
		case errors.Is(err, io.EOF), ok && !started && start.Name.Local != "metadata":
			return errors.New("not a list of packages")
		case err != nil:
			return err
		case !ok || start.Name.Local != "package":
			started = started || ok
			continue
		}
		if count++; count > maxOffers {
			return fmt.Errorf("it is over the limit of %d packages", maxOffers)
		}
		limited.N = maxEntry
		if l.Arch == "src" || l.Arch == "nosrc" {
			continue
		}
		offer, err := l.offer()
		if err != nil {
			return fmt.Errorf("package %d, %.80q: %w", count, l.Name, err)
		} else if !seen[offer.ID] {
			seen[offer.ID] = true
			visit(offer, &l)
		}
	}
}

package rpm

import (
	"context"
	"crypto"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/format/unpack"
)

// part is a file that repomd.xml lists.
type part struct {
	location string
	sum      fetch.Sum
}

type xmlChecksum struct {
	Type string `xml:"type,attr"`
	Hex  string `xml:",chardata"`
}

type xmlLocation struct {
	Href string `xml:"href,attr"`
}

func (c xmlChecksum) parse() (crypto.Hash, []byte, error) {
	algorithm := map[string]crypto.Hash{"sha256": crypto.SHA256, "sha384": crypto.SHA384, "sha512": crypto.SHA512}[c.Type]
	if algorithm == 0 {
		return 0, nil, fmt.Errorf("its checksum is of the type %.20q; want sha256, sha384 or sha512", c.Type)
	}
	sum, err := hex.DecodeString(strings.TrimSpace(c.Hex))
	if err != nil || len(sum) != algorithm.Size() {
		return 0, nil, errors.New("its checksum is malformed")
	}
	return algorithm, sum, nil
}

// parseRepomd returns the parts that a catalog reads, and the date of the newest of all, as dnf has it.
func parseRepomd(text []byte) (map[string]part, time.Time, error) {
	var repomd struct {
		XMLName xml.Name `xml:"repomd"`
		Data    []struct {
			Type      string      `xml:"type,attr"`
			Checksum  xmlChecksum `xml:"checksum"`
			Location  xmlLocation `xml:"location"`
			Timestamp float64     `xml:"timestamp"`
			Size      *int64      `xml:"size"`
		} `xml:"data"`
	}
	if err := xml.Unmarshal(text, &repomd); err != nil {
		return nil, time.Time{}, fmt.Errorf("not the index of an RPM repository: %.200q", err.Error())
	}
	parts, newest := map[string]part{}, 0.0
	for _, data := range repomd.Data {
		if data.Timestamp > newest {
			newest = min(data.Timestamp, 1<<36)
		}
		if data.Type != "primary" && data.Type != "filelists" {
			continue
		}
		p := part{location: data.Location.Href, sum: fetch.Sum{Size: -1}}
		if data.Size != nil {
			p.sum.Size = *data.Size
		}
		var err error
		if p.sum.Algorithm, p.sum.Checksum, err = data.Checksum.parse(); err != nil {
			return nil, time.Time{}, fmt.Errorf("%s: %w", data.Type, err)
		}
		parts[data.Type] = p
	}
	if _, ok := parts["primary"]; !ok {
		return nil, time.Time{}, errors.New("it lists no primary, the index of packages")
	}
	return parts, time.Unix(int64(newest), 0).UTC(), nil
}

// readPart checks a part as a whole, and then hands it to parse as it inflates.
func (r *repository) readPart(ctx context.Context, p part, parse func(io.Reader) error) error {
	address, err := fetch.Join(r.url, p.location)
	if err != nil {
		return err
	}
	file, err := r.client.Index(ctx, p.sum, address)
	if err != nil {
		return err
	}
	defer file.Close()
	text, err := unpack.NewBudget(p.sum.Size).Open(file)
	if err == nil {
		defer text.Close()
		err = parse(cancellable{ctx, text})
	}
	if err != nil {
		return fmt.Errorf("%s: %w", fetch.Redact(address), err)
	}
	return nil
}

type cancellable struct {
	ctx context.Context
	r   io.Reader
}

func (c cancellable) Read(p []byte) (int, error) {
	if c.ctx.Err() != nil {
		return 0, context.Cause(c.ctx)
	}
	return c.r.Read(p)
}

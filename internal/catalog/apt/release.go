package apt

import (
	"bytes"
	"cmp"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/pgp"
)

const (
	maxRelease   = 16 << 20
	maxSignature = 1 << 20
	maxIndex     = 2 << 30
)

// release is the signed text of a Release file.
type release struct {
	fields           paragraph
	date, validUntil time.Time
	files            map[string]fetch.Sum
}

// hashes are the strong ones, the commonest first.
var hashes = []struct {
	field     string
	algorithm crypto.Hash
}{{"sha256", crypto.SHA256}, {"sha512", crypto.SHA512}}

func parseRelease(text []byte) (*release, error) {
	r := &release{files: map[string]fetch.Sum{}}
	err := readParagraphs(bytes.NewReader(text), nil, func(p paragraph) error {
		if r.fields != nil {
			return errors.New("want only one paragraph")
		}
		r.fields = maps.Clone(p)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if r.date, err = parseDate(r.fields["date"]); err != nil {
		return nil, err
	} else if r.validUntil, err = parseDate(r.fields["valid-until"]); err != nil {
		return nil, err
	}
	for _, h := range slices.Backward(hashes) {
		for line := range strings.Lines(strings.TrimSpace(r.fields[h.field])) {
			words := strings.Fields(line)
			if len(words) != 3 {
				return nil, fmt.Errorf("want a checksum, a size and a name, got %.200q", line)
			}
			if r.files[strings.TrimPrefix(words[2], "./")], err = parseSum(h.algorithm, words[0], words[1]); err != nil {
				return nil, fmt.Errorf("%.200q: %w", words[2], err)
			}
		}
	}
	if len(r.files) == 0 {
		return nil, errors.New("it lists no file with a SHA-256 or SHA-512 checksum; MD5 and SHA-1 are too weak")
	}
	return r, nil
}

func parseSum(algorithm crypto.Hash, checksum, size string) (fetch.Sum, error) {
	raw, err := hex.DecodeString(checksum)
	if err != nil || len(raw) != algorithm.Size() {
		return fetch.Sum{}, fmt.Errorf("the %v checksum is malformed", algorithm)
	}
	n, err := strconv.ParseUint(size, 10, 63)
	if err != nil {
		return fetch.Sum{}, errors.New("the size is missing or malformed")
	}
	return fetch.Sum{Size: int64(n), Algorithm: algorithm, Checksum: raw}, nil
}

// parseDate returns the zero time for no text. It refuses named zones other than
// UTC, as apt does, since their offsets are not certain.
func parseDate(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	plain := strings.Join(strings.Fields(text), " ")
	for _, zone := range []string{"UTC", "GMT", "Z", "-0700"} {
		if t, err := time.Parse("Mon, 2 Jan 2006 15:04:05 "+zone, plain); err == nil && !t.IsZero() {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("want a date such as \"Sat, 10 Jun 2023 08:53:33 UTC\", got %.80q", text)
}

// check refuses a Release that the publisher signed, but not for this suite or this day.
func (r *release) check(c Config, now time.Time) error {
	if !c.IgnoreSuite && !c.flat() && !r.isFor(c.Suite) {
		return fmt.Errorf("it is for the suite %.80q, not %q", cmp.Or(r.fields["suite"], r.fields["codename"]), c.Suite)
	}
	if !c.IgnoreDate && r.date.After(now.Add(pgp.Skew)) {
		return fmt.Errorf("it is dated %s, in the future; check this machine's clock", r.date.Format(time.RFC3339))
	}
	expiry := r.validUntil
	if latest := r.date.Add(time.Duration(c.MaxAge) * time.Second); c.MaxAge > 0 && (expiry.IsZero() || latest.Before(expiry)) {
		expiry = latest
	}
	if !c.IgnoreExpiry && !expiry.IsZero() && now.After(expiry) {
		return fmt.Errorf("it expired on %s; if this is a snapshot, add the source with --ignore-valid-until", expiry.Format(time.RFC3339))
	}
	return nil
}

func (r *release) isFor(want string) bool {
	suite, codename := r.fields["suite"], r.fields["codename"]
	// Ubuntu gives jammy-proposed the codename jammy too, so there only the suite tells them apart.
	if codename != "" && strings.HasPrefix(suite, codename+"-") {
		codename = ""
	}
	return suite+codename == "" || slices.ContainsFunc([]string{suite, codename}, func(name string) bool {
		return name != "" && (want == name || strings.HasPrefix(want, name+"/"))
	})
}

// family is the same for a release, its updates and its security suite. Suites that
// machines do not upgrade from by themselves stand alone.
func (r *release) family(signer string) string {
	names := r.fields["suite"] + " " + r.fields["codename"]
	base := cmp.Or(r.fields["codename"], r.fields["suite"])
	if base == "" || r.fields["notautomatic"] == "yes" || strings.Contains(names, "-backports") || strings.Contains(names, "proposed") {
		return ""
	}
	for _, suffix := range []string{"-security", "-updates", "/updates"} {
		base = strings.TrimSuffix(base, suffix)
	}
	return cmp.Or(r.fields["origin"], signer) + " " + base
}

// splitsAll reports whether the packages for all architectures have an index of their own.
func (r *release) splitsAll() bool {
	listed := strings.Fields(r.fields["architectures"])
	return (len(listed) == 0 || slices.Contains(listed, "all")) && r.fields["no-support-for-architecture-all"] != "Packages"
}

package store

import (
	"context"
	"encoding/base64"
	"encoding/json"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func (c *conn) setOutdated(host int64, v *validator.Verdict) {
	c.exec(`DELETE FROM outdated WHERE host = $1`, host)
	for key, newer := range outdatedOf(v) {
		c.exec(`INSERT INTO outdated (package, version, host, newer) VALUES ($1, $2, $3, $4)`, key[0], key[1], host, newer)
	}
}

type outdatedPlace struct {
	Package, Version string
	Host             int64
}

// Outdated returns a page of the outdated packages that hosts have measured.
func (s *Store) Outdated(ctx context.Context, q OutdatedQuery) (all []Outdated, err error) {
	var f filter
	var at outdatedPlace
	f.given(`package = ?`, sml.Text(q.Package).String())
	f.given(`name = ?`, q.Host)
	if q.After != "" {
		data, err := base64.RawURLEncoding.DecodeString(q.After)
		if err != nil || json.Unmarshal(data, &at) != nil {
			return nil, errCursor
		}
		f.and(`(package, version, host) > (?, ?, ?)`, at.Package, at.Version, at.Host)
	}
	err = s.read(ctx, func(c *conn) error {
		var host, newer string
		text := func(escaped string) (t sml.Text) { c.fail(t.UnmarshalText([]byte(escaped))); return t }
		c.each(`SELECT package, version, host, name, newer FROM outdated JOIN hosts ON id = host`+f.page("package, version, host", q.Limit), f.args,
			args{&at.Package, &at.Version, &at.Host, &host, &newer}, func() {
				all = append(all, Outdated{
					Host: host, Package: text(at.Package), Version: text(at.Version), Newer: text(newer),
					Cursor: base64.RawURLEncoding.EncodeToString([]byte(c.encode(at))),
				})
			})
		return nil
	})
	return all, err
}

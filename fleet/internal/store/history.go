package store

import (
	"context"
	"strconv"
)

// addPiece stores an outcome's evidence, and returns the whole piece that it goes back to, or 0.
func (c *conn) addPiece(h *hostRow, group string, o Outcome, changed bool) (base int64) {
	followed := o.State != nil
	if len(o.Piece) == 0 || !followed && !changed {
		return 0
	}
	if base = h.base; o.Whole {
		base = h.seq
	}
	var before []byte
	if len(o.Verdict.Tamper) > 0 {
		c.get(`SELECT data FROM states WHERE host = $1`, args{h.id}, &before)
	}
	if o.Whole && followed && h.evidence > 0 {
		h.evidence = c.sweep(h.id, 0)
	}
	// A host that has used its room loses its new evidence, and not the old, which it might want gone.
	size := int64(len(o.Piece) + len(before))
	if h.evidence+size > c.maxEvidence {
		base = 0
	}
	if followed {
		h.base = base
	}
	if base != 0 {
		c.exec(`INSERT INTO pieces (host, seq, base, followed, size, grp, rules, nonce, state_before, data) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)`,
			h.id, h.seq, base, followed, size, group, c.putBlob(o.Rules), o.Nonce, before, o.Piece)
		h.evidence += size
	}
	return base
}

// sweep deletes the pieces that no change needs and that do not go on from base. It returns the size of the rest.
func (c *conn) sweep(host, base int64) (size int64) {
	c.exec(`DELETE FROM pieces WHERE host = $1 AND NOT (followed AND base = $2) AND NOT EXISTS (SELECT 1 FROM changes c
		WHERE c.host = $1 AND c.base = pieces.base AND (c.piece = pieces.seq OR pieces.followed AND c.piece > pieces.seq))`, host, base)
	c.get(`SELECT CAST(coalesce(sum(size), 0) AS BIGINT) FROM pieces WHERE host = $1`, args{host}, &size)
	return size
}

// History returns a page of a host's changes.
func (s *Store) History(ctx context.Context, host string, p Page) (changes []Change, err error) {
	err = s.read(ctx, func(c *conn) error {
		id, err := c.hostID(host)
		var f filter
		if f.and(`c.host = ?`, id); p.Before > 0 {
			f.and(`c.id < ?`, p.Before)
		}
		changes = c.changes(f, p.Limit)
		return err
	})
	return changes, err
}

func (c *conn) changes(f filter, limit int) (changes []Change) {
	var one Change
	c.each(`SELECT c.id, h.name, c.at, c.state, c.previous, c.trouble, c.findings, c.base <> 0
		FROM changes c JOIN hosts h ON h.id = c.host`+f.page("c.id DESC", limit), f.args,
		args{&one.ID, &one.Host, when{&one.At}, &one.State, &one.Previous, &one.Trouble, decoded[Findings]{&one.Findings}, &one.HasEvidence},
		func() {
			one.Findings = one.filled()
			changes = append(changes, one)
		})
	return changes
}

// Evidence returns what a change rests on.
func (s *Store) Evidence(ctx context.Context, changeID int64) (e Evidence, err error) {
	err = s.read(ctx, func(c *conn) (err error) { e, err = c.evidence(changeID, false); return err })
	return e, err
}

// Latest returns a host's newest evidence. After tamper it is that which first showed it.
func (s *Store) Latest(ctx context.Context, host string) (e Evidence, err error) {
	err = s.read(ctx, func(c *conn) (err error) {
		var verdict int64
		if !c.get(`SELECT verdict FROM hosts WHERE name = $1`, args{host}, &verdict) {
			return notFound("host", host)
		} else if verdict == 0 {
			return ErrNoEvidence
		}
		e, err = c.evidence(verdict, true)
		return err
	})
	return e, err
}

func (c *conn) evidence(change int64, latest bool) (e Evidence, err error) {
	var host, base, last int64
	if !c.get(`SELECT c.host, base, piece, pem FROM changes c JOIN details d ON d.host = c.host WHERE id = $1`, args{change}, &host, &base, &last, &e.Key) {
		return e, notFound("change", strconv.FormatInt(change, 10))
	}
	var f filter
	f.and(`c.id = ?`, change)
	for _, found := range c.changes(f, 1) {
		e.Change = found
	}
	if latest && len(e.Change.Tamper) == 0 {
		c.get(`SELECT p.base, p.seq FROM pieces p JOIN hosts h ON h.id = p.host AND h.base = p.base
			WHERE p.host = $1 AND followed ORDER BY p.seq DESC LIMIT 1`, args{host}, &base, &last)
	}
	if base == 0 || !c.get(`SELECT grp, nonce, state_before, b.data FROM pieces LEFT JOIN blobs b ON b.hash = rules WHERE host = $1 AND seq = $2`,
		args{host, last}, &e.Group, &e.Nonce, &e.StateBefore, &e.Rules) {
		return e, ErrNoEvidence
	}
	e.Pieces = column[[]byte](c, `SELECT data FROM pieces WHERE host = $1 AND seq BETWEEN $2 AND $3 AND base = $2 AND (followed OR seq = $3) ORDER BY seq`,
		host, base, last)
	return e, nil
}

// PutBlob stores data for good, under its SHA-256 in hex.
func (s *Store) PutBlob(ctx context.Context, data []byte) (hash string, err error) {
	hash = hashOf(data)
	return hash, s.write(ctx, func(c *conn) error { c.storeBlob(hash, data); return nil })
}

func (c *conn) putBlob(data []byte) string {
	hash := hashOf(data)
	c.storeBlob(hash, data)
	return hash
}

func (c *conn) storeBlob(hash string, data []byte) {
	if !c.get(`SELECT hash FROM blobs WHERE hash = $1`, args{hash}, new(string)) {
		c.exec(`INSERT INTO blobs (hash, data) VALUES ($1, coalesce($2, CAST('' AS `+c.types.Replace("{bytes}")+`)))`, hash, data)
	}
}

// Blob returns what PutBlob stored.
func (s *Store) Blob(ctx context.Context, hash string) (data []byte, err error) {
	err = s.read(ctx, func(c *conn) error {
		if !c.get(`SELECT data FROM blobs WHERE hash = $1`, args{hash}, &data) {
			return notFound("rule file", hash)
		}
		return nil
	})
	return data, err
}

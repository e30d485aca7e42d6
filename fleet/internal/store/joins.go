package store

import (
	"context"
	"net/netip"
	"strconv"
	"time"

	"example.com/dendro/internal/cli/dial"
)

// joinLife is how long a request is kept after the host last asked.
const joinLife = time.Hour

// AskToJoin reads Name, Key, From and Note of j. Each pair of name and key is one
// request, so a stranger cannot replace the key of another. ErrExists says that a host has the name.
func (s *Store) AskToJoin(ctx context.Context, j Join) error {
	if err := checkHost(Host{Name: j.Name, Key: j.Key}); err != nil {
		return err
	}
	from, note := clip(j.From, maxName), clip(j.Note, maxText)
	refused := false
	err := s.write(ctx, func(c *conn) error {
		if _, err := c.hostID(j.Name); err == nil {
			return exists("host", j.Name)
		}
		if c.get(`UPDATE joins SET last_seen = $1, address = $2, note = $3 WHERE name = $4 AND pem_hash = $5 RETURNING refused`,
			args{c.now(), from, note, j.Name, hashOf(j.Key)}, &refused) {
			return nil
		}
		var waiting int
		if c.get(`SELECT count(*) FROM joins WHERE NOT refused`, nil, &waiting); waiting >= MaxJoins && !c.makeRoomForJoin(from) {
			return ErrFull
		}
		c.exec(`INSERT INTO joins (name, pem_hash, pem, address, note, first_seen, last_seen) VALUES ($1, $2, $3, $4, $5, $6, $6)`,
			j.Name, hashOf(j.Key), j.Key, from, note, c.now())
		c.moved.All++
		return nil
	})
	if err == nil && refused {
		return ErrRefused
	}
	return err
}

// makeRoomForJoin drops the newest request of the machine that has the most, if
// that has more than the one at from. So one stranger cannot fill the list.
func (c *conn) makeRoomForJoin(from string) bool {
	counts, newest := map[netip.Prefix]int{}, map[netip.Prefix]int64{}
	var id int64
	var address string
	c.each(`SELECT id, address FROM joins WHERE NOT refused ORDER BY id`, nil, args{&id, &address}, func() {
		source := dial.Source(address)
		counts[source]++
		newest[source] = id
	})
	loser, most := int64(0), counts[dial.Source(from)]+1
	for source, n := range counts {
		if n > most {
			loser, most = newest[source], n
		}
	}
	return loser != 0 && c.exec(`DELETE FROM joins WHERE id = $1`, loser) > 0
}

// Joins returns the requests that wait, the oldest first.
func (s *Store) Joins(ctx context.Context) (joins []Join, err error) {
	err = s.read(ctx, func(c *conn) error {
		var j Join
		c.each(`SELECT id, name, pem, address, note, first_seen, last_seen FROM joins WHERE NOT refused ORDER BY id`, nil,
			args{&j.ID, &j.Name, &j.Key, &j.From, &j.Note, when{&j.First}, when{&j.Last}}, func() { joins = append(joins, j) })
		return nil
	})
	return joins, err
}

// AdmitJoin makes a host that dials of a request, and drops all other requests for its name.
func (s *Store) AdmitJoin(ctx context.Context, id int64, group string) (added Host, err error) {
	if err := checkGroup(group); err != nil {
		return Host{}, err
	}
	err = s.write(ctx, func(c *conn) (err error) {
		h := Host{Group: group, Dials: true}
		if !c.get(`SELECT name, pem FROM joins WHERE id = $1 AND NOT refused`, args{id}, &h.Name, &h.Key) {
			return notFound("request to join", strconv.FormatInt(id, 10))
		}
		added, err = c.addHost(h)
		return err
	})
	return added, err
}

// RefuseJoin hides a request for as long as its host keeps asking.
func (s *Store) RefuseJoin(ctx context.Context, id int64) error {
	return s.write(ctx, func(c *conn) error {
		if c.exec(`UPDATE joins SET refused = TRUE WHERE id = $1 AND NOT refused`, id) == 0 {
			return notFound("request to join", strconv.FormatInt(id, 10))
		}
		c.moved.All++
		return nil
	})
}

package store

import (
	"context"
	"time"
)

// firstLife is how long a server that takes hosts before its first heartbeat counts as alive.
const firstLife = 15 * time.Second

// Heartbeat keeps a server's hosts its own for ttl. A server that was cut off itself then
// gives the others as long to come back, so that a restart of the database moves no host.
func (s *Store) Heartbeat(ctx context.Context, server string, ttl time.Duration) error {
	return s.tx(ctx, func(c *conn) error {
		s.readClock(c)
		now := s.now()
		// Half a life without a beat is enough: the others' last beats may be older than ours.
		c.exec(`INSERT INTO servers (name, expires) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE
			SET expires = $2, patient = CASE WHEN servers.expires < $3 THEN $2 ELSE servers.patient END`,
			server, now+ttl.Milliseconds(), now+ttl.Milliseconds()/2)
		return nil
	})
}

func (c *conn) enter(server string) {
	c.exec(`INSERT INTO servers (name, expires) VALUES ($1, $2) ON CONFLICT DO NOTHING`, server, c.now()+firstLife.Milliseconds())
}

// Claim takes up to n hosts that do not dial and have no live owner. It takes no more
// than a fair share among the servers that call it.
func (s *Store) Claim(ctx context.Context, server string, n int) (leases []Lease, err error) {
	const free = `NOT dials AND owner NOT IN (SELECT name FROM servers)`
	err = s.tx(ctx, func(c *conn) error {
		c.enter(server)
		c.exec(`UPDATE servers SET claims = TRUE WHERE name = $1 AND NOT claims`, server)
		c.exec(`DELETE FROM servers WHERE name IN (SELECT name FROM servers WHERE expires < $1
			AND EXISTS (SELECT 1 FROM servers me WHERE me.name = $2 AND me.expires >= $1 AND me.patient <= $1)`+s.skipLocked+`)`, s.now(), server)
		var servers, all, mine, unowned int
		c.get(`SELECT (SELECT count(*) FROM servers WHERE claims), count(*), count(*) FILTER (WHERE owner = $1), count(*) FILTER (WHERE `+free+`)
			FROM hosts WHERE NOT dials`, args{server}, &servers, &all, &mine, &unowned)
		share := (all + servers - 1) / max(servers, 1)
		if n = min(n, unowned, share-mine); n <= 0 {
			return nil
		}
		ids := column[int64](c, `SELECT id FROM hosts WHERE `+free+` ORDER BY id LIMIT $1`+s.skipLocked, n)
		for _, id := range ids {
			leases = append(leases, c.take(server, id))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return leases, nil
}

// Seize takes a host from whoever has it, always under a new fence.
func (s *Store) Seize(ctx context.Context, server, name string) (l Lease, err error) {
	err = s.write(ctx, func(c *conn) error {
		id, err := c.hostID(name)
		if err == nil {
			l = c.take(server, id)
		}
		return err
	})
	return l, err
}

const leaseColumns = `id, name, grp, dials, fence, seq, CASE WHEN state <> 'silent' AND judged_in = grp THEN mark END`

func (l *Lease) places() args {
	return args{&l.HostID, &l.Name, &l.Group, &l.Dials, &l.Fence, &l.Seq, markColumn{&l.Mark}}
}

type markColumn struct{ into *Mark }

func (m markColumn) Scan(column any) error {
	data, _ := column.([]byte)
	*m.into = Mark{}
	copy(m.into[:], data)
	return nil
}

func (c *conn) take(server string, id int64) Lease {
	l := Lease{Server: server}
	c.get(`UPDATE hosts SET owner = $1, fence = fence + 1 WHERE id = $2 RETURNING `+leaseColumns, args{server, id}, l.places()...)
	c.get(`SELECT pem, data FROM details d LEFT JOIN states s ON s.host = d.host WHERE d.host = $1`, args{id}, &l.Key, &l.State)
	return l
}

// Release gives hosts up. It ignores a lease whose fence has moved.
func (s *Store) Release(ctx context.Context, leases ...Lease) error {
	return s.write(ctx, func(c *conn) error {
		for _, l := range leases {
			c.exec(`UPDATE hosts SET owner = '', fence = fence + 1 WHERE id = $1 AND fence = $2`, l.HostID, l.Fence)
		}
		return nil
	})
}

// Leave gives up all hosts of a server: at its end, and at its start if it had the same name before.
func (s *Store) Leave(ctx context.Context, server string) error {
	return s.write(ctx, func(c *conn) error {
		c.exec(`UPDATE hosts SET owner = '', fence = fence + 1 WHERE owner = $1`, server)
		c.exec(`DELETE FROM servers WHERE name = $1`, server)
		return nil
	})
}

// Owned lists a server's hosts, without Key and State.
func (s *Store) Owned(ctx context.Context, server string) (leases []Lease, err error) {
	err = s.read(ctx, func(c *conn) error {
		l := Lease{Server: server}
		c.each(`SELECT `+leaseColumns+` FROM hosts WHERE owner = $1`, args{server}, l.places(), func() { leases = append(leases, l) })
		return nil
	})
	return leases, err
}

package store

import (
	"context"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxName = 255
	maxKey  = 16 << 10
)

// checkName refuses what could not be stored or shown as it is.
func checkName(what, name string) error {
	odd := func(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }
	if name == "" || len(name) > maxName || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("the name of a %s is %w: it must be 1 to %d bytes of printable text", what, ErrInvalid, maxName)
	}
	return nil
}

func checkHost(h Host) error {
	if len(h.Key) == 0 || len(h.Key) > maxKey {
		return fmt.Errorf("the key is %w: it must have 1 to %d bytes", ErrInvalid, maxKey)
	}
	if err := checkGroup(h.Group); err != nil {
		return err
	}
	return checkName("host", h.Name)
}

func checkGroup(group string) error {
	if group == "" {
		return nil
	}
	return checkName("group", group)
}

func notFound(what, name string) error {
	return fmt.Errorf("the %s %q was %w", what, clip(name, maxName), ErrNotFound)
}

func exists(what, name string) error { return fmt.Errorf("the %s %q %w", what, name, ErrExists) }

// AddHost reads Name, Group, Key and Dials of h. The host is silent until its first verdict.
func (s *Store) AddHost(ctx context.Context, h Host) (added Host, err error) {
	if err := checkHost(h); err != nil {
		return Host{}, err
	}
	err = s.write(ctx, func(c *conn) (err error) { added, err = c.addHost(h); return err })
	return added, err
}

func (c *conn) addHost(h Host) (Host, error) {
	now := c.now()
	added := Host{Name: h.Name, Group: h.Group, Key: h.Key, Dials: h.Dials, State: Silent, Added: timeOf(now), Findings: Findings{}.filled()}
	if !c.get(`INSERT INTO hosts (name, grp, dials, added) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING id`,
		args{h.Name, h.Group, h.Dials, now}, &added.ID) {
		return Host{}, exists("host", h.Name)
	}
	c.exec(`INSERT INTO details (host, pem) VALUES ($1, $2)`, added.ID, h.Key)
	c.exec(`DELETE FROM joins WHERE name = $1`, h.Name)
	c.moved.Hosts++
	return added, nil
}

func (c *conn) hostID(name string) (id int64, err error) {
	if !c.get(`SELECT id FROM hosts WHERE name = $1`, args{name}, &id) {
		return 0, notFound("host", name)
	}
	return id, nil
}

// RemoveHost forgets a host with its history and faults. Its alerts are still delivered.
func (s *Store) RemoveHost(ctx context.Context, name string) error {
	return s.write(ctx, func(c *conn) error {
		id, err := c.hostID(name)
		if err == nil {
			c.forget(`host = $1`, id)
			c.exec(`DELETE FROM hosts WHERE id = $1`, id)
			c.moved.Hosts++
		}
		return err
	})
}

// SetGroup puts a host in a group.
func (s *Store) SetGroup(ctx context.Context, name, group string) error {
	if err := checkGroup(group); err != nil {
		return err
	}
	return s.write(ctx, func(c *conn) error {
		if c.exec(`UPDATE hosts SET grp = $1 WHERE name = $2`, group, name) == 0 {
			return notFound("host", name)
		}
		c.moved.Hosts++
		return nil
	})
}

// shownState is the state as reads give it. It takes the time before which a verdict is too old.
const shownState = `CASE WHEN checked < ? THEN 'silent' ELSE state END`

func (s *Store) tooOld() int64 { return s.now() - s.silentAfter.Load() }

// Host returns one host.
func (s *Store) Host(ctx context.Context, name string) (Host, error) {
	var f filter
	f.and(`name = ?`, name)
	hosts, err := s.hosts(ctx, f, 1, s.tooOld())
	if err != nil {
		return Host{}, err
	} else if len(hosts) == 0 {
		return Host{}, notFound("host", name)
	}
	return hosts[0], nil
}

// Hosts returns a page of hosts.
func (s *Store) Hosts(ctx context.Context, q Query) ([]Host, error) {
	var f filter
	tooOld := s.tooOld()
	if q.State != "" {
		f.and(shownState+` = ?`, tooOld, string(q.State))
	}
	f.given(`grp = ?`, q.Group)
	f.given(`name > ?`, q.After)
	f.contains(`lower(name)`, q.Search)
	return s.hosts(ctx, f, q.Limit, tooOld)
}

func (s *Store) hosts(ctx context.Context, f filter, limit int, tooOld int64) (hosts []Host, err error) {
	err = s.read(ctx, func(c *conn) error {
		var h Host
		c.each(`SELECT id, name, grp, pem, dials, state, added, checked, changed, trouble, findings, seq, seq > 0 AND judged_in <> grp,
				(SELECT count(*) FROM sightings s WHERE s.host = h.id AND NOT acked)
			FROM (SELECT * FROM hosts`+f.page("name", limit)+`) h JOIN details d ON d.host = h.id ORDER BY name`, f.args,
			args{&h.ID, &h.Name, &h.Group, &h.Key, &h.Dials, &h.State, when{&h.Added}, when{&h.Checked}, when{&h.Changed},
				&h.Trouble, decoded[Findings]{&h.Findings}, &h.Seq, &h.Moved, &h.Unacknowledged},
			func() {
				if h.Checked.UnixMilli() < tooOld {
					h.State = Silent
				}
				h.Findings = h.filled()
				hosts = append(hosts, h)
			})
		return nil
	})
	return hosts, err
}

// Counts sums up the fleet.
func (s *Store) Counts(ctx context.Context) (n Counts, err error) {
	err = s.read(ctx, func(c *conn) error {
		c.get(`SELECT count(*), count(*) FILTER (WHERE state = 'good' AND checked >= $1), count(*) FILTER (WHERE state = 'bad' AND checked >= $1)
			FROM hosts`, args{s.tooOld()}, &n.Silent, &n.Good, &n.Bad)
		n.Silent -= n.Good + n.Bad
		c.get(`SELECT count(*), count(*) FILTER (WHERE unacked > 0) FROM faults WHERE `+isOpen, nil, &n.Faults, &n.Unacknowledged)
		c.get(`SELECT count(*) FROM joins WHERE NOT refused`, nil, &n.Joins)
		return nil
	})
	return n, err
}

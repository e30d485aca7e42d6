package store

import (
	"context"
	"fmt"
	"strconv"
	"strings"
)

const isOpen = `present + unacked > 0`

var errCursor = fmt.Errorf("the place to go on from is %w", ErrInvalid)

// Faults returns a page of faults.
func (s *Store) Faults(ctx context.Context, q FaultQuery) ([]Fault, error) {
	var f filter
	ofHost := `id IN (SELECT fault FROM sightings s JOIN hosts h ON h.id = s.host WHERE h.name = ?`
	if !q.All {
		f.and(isOpen)
		ofHost += ` AND (s.present OR NOT s.acked)`
	}
	f.given(ofHost+`)`, q.Host)
	f.contains(`words`, q.Search)
	if q.After != "" {
		number, id, _ := strings.Cut(q.After, ".")
		raised, err := strconv.ParseInt(number, 10, 64)
		if err != nil {
			return nil, errCursor
		}
		f.and(`(raised, id) < (?, ?)`, raised, id)
	}
	return s.faults(ctx, f, q.Limit)
}

// Fault returns one fault.
func (s *Store) Fault(ctx context.Context, id string) (Fault, error) {
	var f filter
	f.and(`id = ?`, id)
	faults, err := s.faults(ctx, f, 1)
	if err != nil {
		return Fault{}, err
	} else if len(faults) == 0 {
		return Fault{}, notFound("fault", id)
	}
	return faults[0], nil
}

func (s *Store) faults(ctx context.Context, where filter, limit int) (faults []Fault, err error) {
	err = s.read(ctx, func(c *conn) error {
		var (
			f      Fault
			what   finding
			act    Act
			raised int64
		)
		c.each(`SELECT id, finding, first_seen, last_seen, raised, hosts, present, unacked, acked_at, acked_who, acked_why
			FROM faults`+where.page("raised DESC, id DESC", limit), where.args,
			args{&f.ID, decoded[finding]{&what}, when{&f.First}, when{&f.Last}, &raised, &f.Hosts, &f.Present, &f.Unacknowledged, when{&act.At}, &act.Who, &act.Why},
			func() {
				f.Fault, f.Tamper, f.Acknowledged, f.Cursor = what.Fault, what.Tamper, act.ifDone(), fmt.Sprint(raised, ".", f.ID)
				faults = append(faults, f)
			})
		return nil
	})
	return faults, err
}

func (a Act) ifDone() *Act {
	if a.At.IsZero() {
		return nil
	}
	return &a
}

// FaultHosts returns a page of the hosts that have a fault on record, in the order of their names.
func (s *Store) FaultHosts(ctx context.Context, id, afterHost string, limit int) (sightings []Sighting, err error) {
	var f filter
	f.and(`fault = ?`, id)
	f.given(`name > ?`, afterHost)
	err = s.read(ctx, func(c *conn) error {
		var one Sighting
		var what finding
		c.each(`SELECT name, finding, first_seen, CASE WHEN present THEN checked ELSE last_seen END, present, acked, change
			FROM sightings JOIN hosts ON id = host`+f.page("name", limit), f.args,
			args{&one.Host, decoded[finding]{&what}, when{&one.First}, when{&one.Last}, &one.Present, &one.Acknowledged, &one.Change},
			func() {
				one.Fault, one.Tamper = what.Fault, what.Tamper
				sightings = append(sightings, one)
			})
		return nil
	})
	return sightings, err
}

// Acknowledge notes that someone has seen a fault on all hosts that have it on record. It changes no verdict.
func (s *Store) Acknowledge(ctx context.Context, id, who, why string) error {
	return s.write(ctx, func(c *conn) error {
		if !c.acknowledge(id, who, why) {
			return notFound("fault", id)
		}
		return nil
	})
}

func (c *conn) acknowledge(id, who, why string) bool {
	if c.exec(`UPDATE faults SET unacked = 0, acked_at = $1, acked_who = $2, acked_why = $3 WHERE id = $4`,
		c.now(), clip(who, maxName), clip(why, maxText), id) == 0 {
		return false
	}
	c.exec(`UPDATE sightings SET acked = TRUE WHERE fault = $1 AND NOT acked`, id)
	c.moved.All++
	return true
}

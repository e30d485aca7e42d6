package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"time"
)

// After returns the lease as it is once o has been recorded.
func (l Lease) After(o Outcome) Lease {
	l.Seq++
	l.Mark = MarkOf(o.Verdict)
	if o.State != nil {
		l.State = o.State
	}
	return l
}

// hostRow is what a change of verdict reads and writes of a host.
type hostRow struct {
	id                      int64
	name, group             string
	state                   State
	checked, changed        int64
	fence, seq              int64
	mark                    Mark
	receipt                 []byte
	verdict, base, evidence int64
}

// Record stores an outcome. If the verdict is another than the last, its entry in the
// history, its faults and its alert are in the same commit. Go on with lease.After(o).
// lease.Group must be the group whose rules gave the verdict.
//
// After any error but ErrStale and ErrInvalid, call it again with the same arguments:
// if the commit went through after all, nothing happens twice.
func (s *Store) Record(ctx context.Context, lease Lease, o Outcome) error {
	if o.Verdict == nil || o.At.IsZero() {
		return fmt.Errorf("an outcome without a verdict or a time is %w", ErrInvalid)
	}
	// What takes long for a huge verdict is done before the lock.
	mark, found := MarkOf(o.Verdict), foundIn(o.Verdict)
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %x %x", lease.Fence, o.At.UnixNano(), mark, o.Nonce))
	receipt := sum[:8]
	return s.write(ctx, func(c *conn) error {
		h := hostRow{id: lease.HostID}
		c.get(`SELECT name, grp, state, checked, changed, fence, seq, mark, receipt, verdict, base, evidence FROM hosts WHERE id = $1`+s.forUpdate, args{h.id},
			&h.name, &h.group, &h.state, &h.checked, &h.changed, &h.fence, &h.seq, markColumn{&h.mark}, &h.receipt, &h.verdict, &h.base, &h.evidence)
		if h.seq == lease.Seq+1 && bytes.Equal(h.receipt, receipt) {
			return nil
		} else if h.name == "" || h.fence != lease.Fence || h.seq != lease.Seq {
			return ErrStale
		}
		h.seq++
		at := max(min(s.stamp(o.At), s.now()), h.checked)
		changed := h.state == Silent || !bytes.Equal(h.mark[:verdictPart], mark[:verdictPart])
		base := c.addPiece(&h, lease.Group, o, changed)
		if changed {
			c.changeVerdict(&h, o, found, base, at)
		}
		if changed || h.mark != mark {
			c.exec(`UPDATE details SET findings = $1 WHERE host = $2`, c.encode(findingsOf(o.Verdict, o.Verdict.Faults, faultsOfHost)), h.id)
			c.moved.All++
		}
		if len(o.Verdict.Tamper) == 0 && h.mark != mark {
			c.setOutdated(h.id, o.Verdict)
		}
		if o.State != nil {
			c.exec(`INSERT INTO states (host, data) VALUES ($1, $2) ON CONFLICT (host) DO UPDATE SET data = excluded.data`, h.id, o.State)
		}
		c.exec(`UPDATE hosts SET state = $1, checked = $2, changed = $3, trouble = '', seq = $4, mark = $5, receipt = $6, verdict = $7, base = $8, evidence = $9,
			judged_in = $10 WHERE id = $11`, string(h.state), at, h.changed, h.seq, mark[:], receipt, h.verdict, h.base, h.evidence, lease.Group, h.id)
		return nil
	})
}

func (c *conn) changeVerdict(h *hostRow, o Outcome, found found, base, at int64) {
	known := c.sightingsOf(h.id)
	found.unlisted = c.unlistedOf(h.id)
	change := Change{
		At: timeOf(max(at, h.changed)), State: stateOf(o.Verdict), Previous: h.state,
		Findings: findingsOf(o.Verdict, found.newFirst(known), faultsOfChange),
	}
	h.verdict = c.addChange(h, change, base)
	h.state, h.changed = change.State, change.At.UnixMilli()
	c.setSightings(h, known, found, at)
}

// addChange writes an entry in the history and its alert. base is the evidence's first piece, or 0.
func (c *conn) addChange(h *hostRow, change Change, base int64) (id int64) {
	c.get(`INSERT INTO changes (host, at, state, previous, trouble, base, piece, findings) VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id`,
		args{h.id, change.At.UnixMilli(), string(change.State), string(change.Previous), change.Trouble, base, h.seq, c.encode(change.Findings)}, &id)
	c.raise(Alert{
		Kind: KindVerdict, At: change.At, Host: h.name, Group: h.group, State: change.State, Previous: change.Previous,
		Change: id, Message: change.Trouble, Findings: change.Findings,
	})
	c.moved.All++
	return id
}

// Touch notes tries that changed nothing, with one statement for thousands. It returns the hosts
// that the server has lost, and those that had a verdict but are silent, which only Record can end.
func (s *Store) Touch(ctx context.Context, server string, checked []Checked) (stale, silent []int64, err error) {
	const most = 2000 // So that no alert waits long for the lock.
	for len(checked) > 0 && err == nil {
		n := min(len(checked), most)
		touches := s.merge(checked[:n])
		checked = checked[n:]
		rows := make([]args, 0, len(touches))
		for _, t := range touches {
			rows = append(rows, args{t.host, t.fence, t.at, t.trouble})
		}
		states := map[int64]State{}
		err = s.write(ctx, func(c *conn) error {
			var id int64
			var state State
			clear(states)
			c.each(`WITH t AS MATERIALIZED (SELECT CAST(value ->> 0 AS BIGINT) AS host, CAST(value ->> 1 AS BIGINT) AS held,
					CAST(value ->> 2 AS BIGINT) AS at, value ->> 3 AS why FROM `+s.elements+`)
				UPDATE hosts SET checked = CASE WHEN state <> 'silent' AND t.at > checked THEN t.at ELSE checked END, trouble = t.why
				FROM t WHERE hosts.id = t.host AND fence = t.held AND owner = $2 RETURNING id, state`,
				args{c.encode(rows), server}, args{&id, &state}, func() { states[id] = state })
			return nil
		})
		for _, t := range touches {
			if state, ours := states[t.host]; err == nil && !ours {
				stale = append(stale, t.host)
			} else if err == nil && state == Silent && t.at != 0 {
				silent = append(silent, t.host)
			}
		}
	}
	return stale, silent, err
}

type touch struct {
	host, fence, at int64
	trouble         string
}

// merge leaves one touch for each host.
func (s *Store) merge(checked []Checked) (touches []touch) {
	places, now := make(map[int64]int, len(checked)), s.now()
	for _, c := range checked {
		i, seen := places[c.HostID]
		if !seen {
			i, places[c.HostID], touches = len(touches), len(touches), append(touches, touch{})
		}
		t := &touches[i]
		if !seen || c.Fence > t.fence {
			*t = touch{host: c.HostID, fence: c.Fence}
		} else if c.Fence < t.fence {
			continue
		}
		if t.trouble = clean(clip(c.Trouble, 500)); t.trouble == "" && !c.At.IsZero() {
			t.at = max(t.at, min(s.stamp(c.At), now))
		}
	}
	return touches
}

// Silence makes each host silent whose last verdict is older than olderThan, with an entry in the
// history and an alert. One that was added that long ago and has never answered gets both too, once.
func (s *Store) Silence(ctx context.Context, olderThan time.Duration) error {
	const overdue = `(state <> 'silent' AND checked < $1 OR changed = 0 AND added < $1)`
	cutoff := s.now() - olderThan.Milliseconds()
	var ids []int64
	var setBack bool
	err := s.read(ctx, func(c *conn) error {
		var id, checked int64
		future := s.now() + MaxAhead.Milliseconds()
		c.each(`SELECT id, checked FROM hosts WHERE `+overdue+` OR checked > $2 ORDER BY id`, args{cutoff, future}, args{&id, &checked}, func() {
			if checked > future {
				setBack = true
			} else {
				ids = append(ids, id)
			}
		})
		return nil
	})
	if err == nil && setBack {
		err = s.write(ctx, func(c *conn) error { c.rewind(); return nil })
	}
	if err != nil {
		return err
	}
	return writeEach(ctx, s, ids, func(c *conn, id int64) {
		h, change := hostRow{id: id}, Change{State: Silent}
		if c.get(`SELECT name, grp, state, changed, trouble, findings FROM hosts JOIN details ON host = id WHERE id = $2 AND `+overdue, args{cutoff, id},
			&h.name, &h.group, &change.Previous, &h.changed, &change.Trouble, decoded[Findings]{&change.Findings}) {
			change.At = timeOf(max(s.now(), h.changed))
			c.addChange(&h, change, 0)
			c.exec(`UPDATE hosts SET state = 'silent', changed = $1 WHERE id = $2`, change.At.UnixMilli(), id)
		}
	})
}

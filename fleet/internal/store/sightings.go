package store

import (
	"strings"

	"example.com/dendro/validator"
)

// finding is how a fault or tamper is stored.
type finding struct {
	Fault  *validator.Fault  `json:"fault,omitempty"`
	Tamper *validator.Tamper `json:"tamper,omitempty"`
}

// words is what a search looks through.
func (f finding) words() string {
	if f.Tamper != nil {
		return "tamper " + string(f.Tamper.Check)
	}
	return strings.ToLower(f.Fault.Name.String() + " " + f.Fault.Digest)
}

// found is a verdict with the IDs of its faults.
type found struct {
	*validator.Verdict
	ids []string
	has map[string]bool
	// unlisted has the faults that the host had before, and for which there was no room.
	unlisted map[string]bool
}

func foundIn(v *validator.Verdict) found {
	f := found{Verdict: v, ids: make([]string, len(v.Faults)), has: map[string]bool{}}
	for i, fault := range v.Faults {
		f.ids[i] = faultID(fault)
		f.has[f.ids[i]] = true
	}
	for _, t := range v.Tamper {
		f.has[tamperID(t)] = true
	}
	return f
}

// newFirst returns the faults for an alert, which must name the new file however many old ones there are.
func (f found) newFirst(known map[string]sighted) (faults []validator.Fault) {
	for _, old := range []bool{false, true} {
		for i, id := range f.ids {
			if (known[id].present || f.unlisted[id]) == old && len(faults) < faultsOfChange {
				faults = append(faults, f.Faults[i])
			}
		}
	}
	return faults
}

func (c *conn) unlistedOf(host int64) map[string]bool {
	var text string
	c.get(`SELECT unlisted FROM details WHERE host = $1`, args{host}, &text)
	ids := map[string]bool{}
	for ; len(text) >= idLength; text = text[idLength:] {
		ids[text[:idLength]] = true
	}
	return ids
}

// setUnlisted remembers the faults that got no row, so that they do not pass for new in the next verdict.
func (c *conn) setUnlisted(host int64, known map[string]sighted, f found) {
	var text strings.Builder
	for _, id := range f.ids {
		if !known[id].present && text.Len() < maxUnlisted*idLength {
			text.WriteString(id)
		}
	}
	if text.Len() > 0 || len(f.unlisted) > 0 {
		c.exec(`UPDATE details SET unlisted = $1 WHERE host = $2`, text.String(), host)
	}
}

type sighted struct{ present, acked, tamper bool }

func (c *conn) sightingsOf(host int64) map[string]sighted {
	known := map[string]sighted{}
	var id string
	var s sighted
	c.each(`SELECT fault, present, acked, finding LIKE '{"tamper"%' FROM sightings WHERE host = $1`, args{host},
		args{&id, &s.present, &s.acked, &s.tamper}, func() { known[id] = s })
	return known
}

// setSightings makes the host's rows say what its verdict does.
func (c *conn) setSightings(h *hostRow, known map[string]sighted, f found, at int64) {
	present := 0
	for id, s := range known {
		switch {
		case !s.present:
		// Tamper can keep the files from being judged, so it shows none to be gone.
		case f.has[id] || len(f.Tamper) > 0 && !s.tamper:
			present++
		default:
			c.exec(`UPDATE sightings SET present = FALSE, last_seen = $1 WHERE host = $2 AND fault = $3`, h.checked, h.id, id)
			c.exec(`UPDATE faults SET present = present - 1, last_seen = CASE WHEN last_seen < $1 THEN $1 ELSE last_seen END WHERE id = $2`, h.checked, id)
		}
	}
	if len(known)+len(f.has) > 2*MaxFaults {
		c.forget(`host = $1 AND acked AND NOT present`, h.id)
		known = c.sightingsOf(h.id)
	}
	for _, t := range f.Tamper { // There are few checks, so tamper always has room.
		if id := tamperID(t); !known[id].present {
			c.sight(h, known, id, finding{Tamper: new(clipTamper(t))}, at)
		}
	}
	list := func(unlisted bool, room int) {
		for i, id := range f.ids {
			if s, again := known[id]; !s.present && f.unlisted[id] == unlisted && (again || present < room && len(known) < 2*MaxFaults) {
				c.sight(h, known, id, finding{Fault: new(clipFault(f.Faults[i]))}, at)
				present++
			}
		}
	}
	// A host that is full of old faults still has room for the new ones that its alert names.
	list(false, max(MaxFaults, present+faultsOfChange))
	list(true, MaxFaults)
	if len(f.Tamper) == 0 {
		c.setUnlisted(h.id, known, f)
	}
}

// sight notes that a fault has come to a host. If it was there before, it needs to be acknowledged anew.
func (c *conn) sight(h *hostRow, known map[string]sighted, id string, f finding, at int64) {
	hosts, unacked := 1, 1
	if before, again := known[id]; again {
		if hosts = 0; !before.acked {
			unacked = 0
		}
	}
	known[id] = sighted{present: true}
	text := c.encode(f)
	// What nobody has acknowledged keeps its first context and evidence.
	c.exec(`INSERT INTO sightings (host, fault, first_seen, last_seen, present, acked, change, finding) VALUES ($1, $2, $3, $3, TRUE, FALSE, $4, $5)
		ON CONFLICT (host, fault) DO UPDATE SET last_seen = $3, present = TRUE, acked = FALSE,
			change = CASE WHEN sightings.acked THEN $4 ELSE sightings.change END,
			finding = CASE WHEN sightings.acked THEN $5 ELSE sightings.finding END`, h.id, id, at, h.verdict, text)
	c.exec(`INSERT INTO faults (id, first_seen, last_seen, raised, hosts, present, unacked, words, finding) VALUES ($1, $2, $2, $2, $3, 1, $4, $5, $6)
		ON CONFLICT (id) DO UPDATE SET hosts = faults.hosts + $3, present = faults.present + 1, unacked = faults.unacked + $4,
			last_seen = CASE WHEN faults.last_seen < $2 THEN $2 ELSE faults.last_seen END,
			raised = CASE WHEN faults.present + faults.unacked = 0 THEN $2 ELSE faults.raised END`, id, at, hosts, unacked, f.words(), text)
}

// forget deletes sightings, and the faults that have none left.
func (c *conn) forget(where string, a ...any) {
	type gone struct {
		fault            string
		present, unacked int
	}
	var all []gone
	var g gone
	c.each(`DELETE FROM sightings WHERE `+where+` RETURNING fault, CASE WHEN present THEN 1 ELSE 0 END, CASE WHEN acked THEN 0 ELSE 1 END`,
		a, args{&g.fault, &g.present, &g.unacked}, func() { all = append(all, g) })
	for _, g := range all {
		c.exec(`UPDATE faults SET hosts = hosts - 1, present = present - $1, unacked = unacked - $2 WHERE id = $3`, g.present, g.unacked, g.fault)
		c.exec(`DELETE FROM faults WHERE id = $1 AND hosts = 0`, g.fault)
		c.moved.All++
	}
}

package store

import (
	"cmp"
	"context"
)

// unneeded picks the changes of host $1 that are not its last, not its last verdict, and not the evidence of an open fault.
const unneeded = `host = $1 AND id <> (SELECT max(id) FROM changes WHERE host = $1) AND id <> (SELECT verdict FROM hosts WHERE id = $1)
	AND id NOT IN (SELECT change FROM sightings WHERE host = $1 AND (present OR NOT acked))`

// Prune deletes what r does not keep. Any server may call it, every few minutes.
func (s *Store) Prune(ctx context.Context, r Retention) error {
	now := s.now()
	old := now - cmp.Or(r.Age, DefaultRetention.Age).Milliseconds()
	most := cmp.Or(r.Changes, DefaultRetention.Changes)
	var hosts []int64
	err := s.read(ctx, func(c *conn) error {
		hosts = column[int64](c, `SELECT host FROM changes GROUP BY host HAVING count(*) > $1 OR count(*) > 1 AND min(at) < $2
			UNION SELECT host FROM sightings WHERE acked AND NOT present AND last_seen < $2
			UNION SELECT id FROM hosts WHERE evidence > $3`, most, old, s.maxEvidence/2)
		return nil
	})
	if err == nil {
		err = writeEach(ctx, s, hosts, func(c *conn, host int64) { c.pruneHost(host, old, most) })
	}
	if err != nil {
		return err
	}
	return s.write(ctx, func(c *conn) error {
		c.exec(`DELETE FROM sessions WHERE expires <= $1`, now)
		c.moved.All += c.exec(`DELETE FROM joins WHERE last_seen < $1`, now-joinLife.Milliseconds())
		c.rewind()
		c.pruneOutbox(now - cmp.Or(r.Undelivered, DefaultRetention.Undelivered).Milliseconds())
		return nil
	})
}

func (c *conn) pruneHost(host, old int64, most int) {
	var base int64
	if !c.get(`SELECT base FROM hosts WHERE id = $1`, args{host}, &base) {
		return
	}
	c.forget(`host = $1 AND acked AND NOT present AND last_seen < $2`, host, old)
	c.exec(`DELETE FROM changes WHERE `+unneeded+` AND (at < $2 OR id NOT IN (SELECT id FROM changes WHERE host = $1 ORDER BY id DESC LIMIT $3))`, host, old, most)
	size := c.sweep(host, base)
	// Old entries give up their evidence, so that a host that is merely busy never runs out of room.
	for _, id := range column[int64](c, `SELECT id FROM changes WHERE `+unneeded+` AND base NOT IN (0, $2) ORDER BY id`, host, base) {
		if size > c.maxEvidence/2 {
			c.exec(`UPDATE changes SET base = 0 WHERE id = $1`, id)
			size = c.sweep(host, base)
		}
	}
	c.exec(`UPDATE hosts SET evidence = $1 WHERE id = $2 AND evidence <> $1`, size, host)
}

// pruneOutbox gives up on old alerts, and on webhooks that no server has had for as long.
func (c *conn) pruneOutbox(old int64) {
	for _, hash := range c.ownWebhooks() {
		c.useWebhook(hash)
	}
	c.exec(`DELETE FROM webhooks WHERE used < $1`, old)
	// One notice waits for as long as the webhook is named, so that no loss goes untold.
	const notice = `(host = '' AND alert LIKE '%"kind":"` + KindDropped + `"%')`
	for _, webhook := range column[string](c, `SELECT DISTINCT webhook FROM deliveries WHERE at < $1
		AND webhook NOT IN (SELECT webhook FROM deliveries WHERE `+notice+`)`, old) {
		c.raiseFor(webhook, Alert{Kind: KindDropped, Message: "Alerts that waited too long for this webhook were given up. See the faults and each host's history."})
	}
	if c.exec(`DELETE FROM deliveries WHERE at < $1 AND NOT `+notice+` OR webhook NOT IN (SELECT hash FROM webhooks)`, old) > 0 {
		c.due = c.exec(`UPDATE deliveries SET due = $1 WHERE due IS NULL AND id IN (SELECT min(id) FROM deliveries GROUP BY webhook, host)`, c.now()) > 0 || c.due
	}
}

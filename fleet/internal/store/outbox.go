package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"time"
)

// AddWebhooks makes each later alert, of any server, wait for these too. Call it before
// the first Record. Prune drops a webhook that no running server has added.
func (s *Store) AddWebhooks(ctx context.Context, urls ...string) error {
	return s.write(ctx, func(c *conn) error {
		for _, url := range urls {
			hash := hashOf([]byte(url))
			c.useWebhook(hash)
			s.mu.Lock()
			s.webhooks[hash] = true
			s.mu.Unlock()
		}
		return nil
	})
}

func (c *conn) useWebhook(hash string) {
	c.exec(`INSERT INTO webhooks (hash, used) VALUES ($1, $2) ON CONFLICT (hash) DO UPDATE SET used = $2`, hash, c.now())
}

func (s *Store) ownWebhooks() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.webhooks))
}

// Raise puts an alert in the outbox. It fills in ID and At if they are empty.
func (s *Store) Raise(ctx context.Context, a Alert) error {
	a.Message = clip(a.Message, maxText)
	return s.write(ctx, func(c *conn) error { c.raise(a); return nil })
}

func (c *conn) raise(a Alert) { c.raiseFor("", a) }

// raiseFor takes the hash of one webhook, or "" for all.
func (c *conn) raiseFor(webhook string, a Alert) {
	now := c.now()
	if a.ID, a.Findings = cmp.Or(a.ID, rand.Text()), a.filled(); a.At.IsZero() {
		a.At = timeOf(now)
	}
	c.due = c.exec(`INSERT INTO deliveries (webhook, host, at, due, alert)
		SELECT hash, CAST($1 AS TEXT), CAST($2 AS BIGINT),
			CASE WHEN (SELECT min(id) FROM deliveries WHERE webhook = hash AND host = $1) IS NULL THEN CAST($2 AS BIGINT) END, CAST($3 AS TEXT)
		FROM webhooks WHERE CAST($4 AS TEXT) IN ('', hash)`, a.Host, now, c.encode(a), webhook) > 0 || c.due
}

// Alerted is closed at this process's next commit that makes a delivery due. Get it anew before each ClaimDeliveries.
func (s *Store) Alerted() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.alerted
}

// ClaimDeliveries takes up to n deliveries that are due, and of each host only the oldest.
// One that is neither Delivered nor Failed within lease is due again.
func (s *Store) ClaimDeliveries(ctx context.Context, url string, n int, lease time.Duration) (claimed []Delivery, err error) {
	err = s.tx(ctx, func(c *conn) error {
		d, now := Delivery{Webhook: url}, s.now()
		c.each(`WITH picked AS MATERIALIZED (SELECT id FROM deliveries WHERE webhook = $1 AND due <= $2 ORDER BY due, id LIMIT $3`+s.skipLocked+`)
			UPDATE deliveries SET due = $4, attempts = attempts + 1 WHERE id IN (SELECT id FROM picked) RETURNING id, attempts, alert`,
			args{hashOf([]byte(url)), now, max(n, 0), now + lease.Milliseconds()},
			args{&d.ID, &d.Attempts, decoded[Alert]{&d.Alert}}, func() { claimed = append(claimed, d) })
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(claimed, func(a, b Delivery) int { return cmp.Compare(a.ID, b.ID) })
	return claimed, nil
}

// Delivered takes a delivery out of the outbox, and makes the host's next one due. If
// its lease ran out and another has claimed it, the next one waits for that try to end.
func (s *Store) Delivered(ctx context.Context, d Delivery) error {
	return s.write(ctx, func(c *conn) error {
		var webhook, host string
		if c.get(`DELETE FROM deliveries WHERE id = $1 AND attempts = $2 RETURNING webhook, host`, args{d.ID, d.Attempts}, &webhook, &host) {
			c.due = c.exec(`UPDATE deliveries SET due = $1 WHERE id = (SELECT min(id) FROM deliveries WHERE webhook = $2 AND host = $3)`,
				c.now(), webhook, host) > 0 || c.due
		}
		return nil
	})
}

// Failed makes a delivery due again after retryIn, unless another has claimed it since.
func (s *Store) Failed(ctx context.Context, d Delivery, retryIn time.Duration) error {
	return s.write(ctx, func(c *conn) error {
		c.exec(`UPDATE deliveries SET due = $1 WHERE id = $2 AND attempts = $3`, c.now()+retryIn.Milliseconds(), d.ID, d.Attempts)
		return nil
	})
}

// Backlog returns what waits for a webhook or, if url is empty, for all that this process has added.
// Its times are by this process's clock.
func (s *Store) Backlog(ctx context.Context, url string) (b Backlog, err error) {
	hashes := []string{hashOf([]byte(url))}
	if url == "" {
		hashes = s.ownWebhooks()
	}
	earliest := func(t *time.Time, ms int64) {
		if ours := timeOf(ms - s.skew.Load()); ms != 0 && (t.IsZero() || ours.Before(*t)) {
			*t = ours
		}
	}
	err = s.read(ctx, func(c *conn) error {
		for _, hash := range hashes {
			var count int
			var oldest, next int64
			c.get(`SELECT (SELECT count(*) FROM deliveries WHERE webhook = $1),
				coalesce((SELECT at FROM deliveries WHERE id = (SELECT min(id) FROM deliveries WHERE webhook = $1)), 0),
				coalesce((SELECT min(due) FROM deliveries WHERE webhook = $1), 0)`, args{hash}, &count, &oldest, &next)
			b.Count += count
			earliest(&b.Oldest, oldest)
			earliest(&b.Next, next)
		}
		return nil
	})
	return b, err
}

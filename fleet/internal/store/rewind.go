package store

import "time"

const (
	// MaxAhead is how far a host's last check can seem to be in the future, unless the clock was set back.
	MaxAhead = 5 * time.Second
	// maxWait is more than any lease on a delivery, and any wait between two tries.
	maxWait = time.Minute
)

// rewind undoes what a clock that was set back has left in the future. Until the clock
// had caught up, a dead host would stay good, and a host's alerts would wait behind one retry.
func (c *conn) rewind() {
	now := c.now()
	c.exec(`UPDATE hosts SET checked = $1 WHERE checked > $2`, now, now+MaxAhead.Milliseconds())
	c.exec(`UPDATE hosts SET changed = $1 WHERE changed > $2`, now, now+MaxAhead.Milliseconds())
	c.due = c.exec(`UPDATE deliveries SET due = $1 WHERE due > $2`, now, now+maxWait.Milliseconds()) > 0 || c.due
}

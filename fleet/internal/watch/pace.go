package watch

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	// hintGap is the least time between two attestations of a host, unless the interval is very short.
	hintGap = 500 * time.Millisecond
	// hintShare keeps a host's hints from using more than one part in so many of a core.
	hintShare = 10
	// firstRetry and lastRetry bound the wait after an attestation without a verdict.
	firstRetry, lastRetry = 250 * time.Millisecond, 30 * time.Second
)

// pace says when a host is attested.
type pace struct {
	interval time.Duration
	// leastGap is the least time between two attestations.
	leastGap time.Duration
	// phase is the host's place in the interval.
	phase time.Duration
	// due is the next regular attestation or retry. Before rest has passed, no hint is heard.
	due, rest time.Time
	// gap grows with each hint that brought nothing, and backoff with each failure.
	gap, backoff time.Duration
	// cost is that of the last verdict.
	cost time.Duration
}

// newPace spreads hosts evenly, however many there are: that is what multiples of the golden ratio do.
func newPace(id int64, interval, leastGap time.Duration) pace {
	_, part := math.Modf(float64(id) * math.Phi)
	return pace{interval: interval, leastGap: leastGap, phase: time.Duration(part * float64(interval))}
}

// judged follows a verdict that was asked for at start. cost is the time that it
// took to judge, and fruitful says that it found a new checkpoint.
func (p *pace) judged(start time.Time, cost time.Duration, hinted, fruitful bool) {
	p.backoff, p.cost = 0, cost
	if fruitful || p.gap == 0 {
		p.gap = p.leastGap
	} else if hinted {
		p.gap = min(2*p.gap, p.interval)
	}
	rest := p.leastGap
	if hinted {
		rest = max(p.gap, hintShare*cost)
	}
	p.due = start.Add(p.interval - (time.Duration(start.UnixNano())-p.phase)%p.interval)
	p.rest = start.Add(min(rest, p.due.Sub(start)))
}

// redial is the time from the start of the last attestation to the next one on a new connection.
// Dialling again and again must not get a host more turns than hints do.
func (p *pace) redial() time.Duration {
	return max(p.leastGap, min(hintShare*p.cost, p.interval, lastRetry))
}

// hasten follows judged, and makes the next attestation due after ten pauses at the latest.
func (p *pace) hasten(start time.Time) {
	if soon := start.Add(hintShare * max(p.leastGap, p.cost)); soon.Before(p.due) {
		p.due = soon
	}
}

// failed follows an attestation without a verdict, or a broken stream.
func (p *pace) failed(now time.Time) {
	p.backoff = min(max(2*p.backoff, firstRetry), lastRetry, p.interval)
	p.due = now.Add(p.backoff - rand.N(p.backoff/4+1))
	p.rest = now.Add(min(p.leastGap, p.due.Sub(now)))
}

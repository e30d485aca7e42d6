package link

import (
	"net/netip"
	"sync"
	"time"
)

var strangers = lobby{size: maxStrangers, present: map[*Link]stay{}, sources: map[netip.Prefix]int{}}

// lobby holds the links that are not proven.
type lobby struct {
	size    int
	mu      sync.Mutex
	present map[*Link]stay
	sources map[netip.Prefix]int
}

type stay struct {
	source netip.Prefix
	since  time.Time
	end    *time.Timer
}

func (y *lobby) enter(l *Link, source netip.Prefix) bool {
	y.mu.Lock()
	defer y.mu.Unlock()
	if len(y.present) >= y.size && !y.makeRoom(source) {
		return false
	}
	y.present[l] = stay{source, time.Now(), time.AfterFunc(strangerTime, l.Close)}
	y.sources[source]++
	return true
}

// makeRoom looks at a few places, which the map's order picks at random. After a restart
// it runs for thousands of peers a second, and whoever crowds the lobby is in any sample.
func (y *lobby) makeRoom(source netip.Prefix) bool {
	var loser *Link
	sample := 32
	due, most := time.Now().Add(-fairTime), y.sources[source]+1
	for l, s := range y.present {
		if s.since.Before(due) {
			loser = l
			break
		} else if n := y.sources[s.source]; n > most {
			loser, most = l, n
		}
		if sample--; sample == 0 {
			break
		}
	}
	if loser != nil {
		y.drop(loser).Reset(0)
	}
	return loser != nil
}

func (y *lobby) leave(l *Link) {
	y.mu.Lock()
	defer y.mu.Unlock()
	if _, ok := y.present[l]; ok {
		y.drop(l).Stop()
	}
}

// drop returns the timer that closes the link.
func (y *lobby) drop(l *Link) *time.Timer {
	s := y.present[l]
	delete(y.present, l)
	if y.sources[s.source]--; y.sources[s.source] == 0 {
		delete(y.sources, s.source)
	}
	return s.end
}

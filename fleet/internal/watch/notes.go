package watch

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/sml"
)

const (
	maxTrouble = 500
	touchBatch = 2000
)

// notes collects the attestations that changed nothing, so that one statement stores many.
type notes struct {
	mu sync.Mutex
	// Each has a host's latest. A trouble is always later than the same host's check.
	checks, troubles map[int64]store.Checked
}

func (n *notes) check(id, fence int64, at time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.checks[id] = store.Checked{HostID: id, Fence: fence, At: at}
	delete(n.troubles, id)
}

func (n *notes) trouble(id, fence int64, text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.troubles[id] = store.Checked{HostID: id, Fence: fence, Trouble: text}
}

func (n *notes) forget(id int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.checks, id)
	delete(n.troubles, id)
}

func (n *notes) list(of map[int64]store.Checked) []store.Checked {
	n.mu.Lock()
	defer n.mu.Unlock()
	all := make([]store.Checked, 0, len(of))
	for _, c := range of {
		all = append(all, c)
	}
	return all
}

// stored drops the notes that nothing has replaced meanwhile.
func (n *notes) stored(of map[int64]store.Checked, batch []store.Checked) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, c := range batch {
		if of[c.HostID] == c {
			delete(of, c.HostID)
		}
	}
}

// touch stores the notes, and tells the loops what the database says of their hosts.
func (w *Watcher) touch(ctx context.Context) error {
	for _, of := range []map[int64]store.Checked{w.notes.checks, w.notes.troubles} {
		for batch := range slices.Chunk(w.notes.list(of), touchBatch) {
			stale, silent, err := w.Store.Touch(ctx, w.server, batch)
			if err != nil {
				return err
			}
			w.notes.stored(of, batch)
			slices.Sort(stale)
			slices.Sort(silent)
			for _, c := range batch {
				h := w.find(c.HostID)
				if h == nil || h.fence.Load() != c.Fence {
					continue
				}
				if _, is := slices.BinarySearch(stale, c.HostID); is {
					h.stop()
				} else if _, is := slices.BinarySearch(silent, c.HostID); is && c.Trouble == "" {
					h.silent.Store(true)
					h.rejudge()
				}
			}
		}
	}
	return nil
}

// troubleText makes an error short and safe to print. It may quote a peer.
func troubleText(err error) string {
	text := err.Error()
	if len(text) > maxTrouble {
		text = text[:maxTrouble] + "..."
	}
	return sml.Text(text).String()
}

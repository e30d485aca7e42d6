package watch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

const (
	// maxHeld and maxHeldBytes bound the outcomes that wait for the database, for
	// one host and for all. Past either, attesting pauses. The host's log keeps what happens meanwhile.
	maxHeld      = 16
	maxHeldBytes = 256 << 20
	// hostShare is the most of that which one host counts for, so that a huge one pauses only itself.
	hostShare = maxHeldBytes / 16
	// databaseTimeout bounds one call to the store.
	databaseTimeout = 30 * time.Second
	// kindLate is the kind of an alert about a verdict that another server's has overtaken.
	kindLate = "late"
)

// ledger holds a host's outcomes, in order, until the database has them.
type ledger struct {
	lease store.Lease
	held  []entry
	// unkept are the rules of the held outcomes, whose files must be stored first.
	unkept []*rules.Group
	// lost says that the lease is no longer this loop's.
	lost bool
}

// entry is an outcome, and the group that the host was judged in.
type entry struct {
	store.Outcome
	group string
}

func weight(o entry) int64 {
	return min(hostShare, int64(4096+len(o.Piece)+len(o.State)+len(o.Rules)+256*len(o.Verdict.Faults)))
}

func (h *host) hold(o entry) {
	h.held = append(h.held, o)
	h.w.counts.unrecorded.Add(1)
	h.w.heldBytes.Add(weight(o))
}

// shift forgets the oldest outcome.
func (h *host) shift() {
	h.w.counts.unrecorded.Add(-1)
	h.w.heldBytes.Add(-weight(h.held[0]))
	if h.held = slices.Delete(h.held, 0, 1); len(h.held) == 0 {
		h.held = nil
	}
}

func (h *host) overloaded() bool {
	var own int64
	for _, o := range h.held {
		own += weight(o)
	}
	return len(h.held) >= maxHeld || own >= hostShare || h.w.heldBytes.Load() > maxHeldBytes
}

// flush tries once to record what is held.
func (h *host) flush() {
	if len(h.held) == 0 || h.lost {
		return
	}
	if err := h.record(); errors.Is(err, store.ErrStale) {
		h.lost = true
	} else if err != nil {
		h.w.complain("cannot record a verdict", err)
		h.w.notes.trouble(h.id, h.lease.Fence, "cannot record the verdict: "+troubleText(err))
	}
}

func (h *host) keepRules() error {
	ctx, cancel := context.WithTimeout(h.w.lingering, databaseTimeout)
	defer cancel()
	for _, group := range h.unkept {
		if err := group.Keep(ctx, h.w.Store.PutBlob); err != nil {
			return err
		}
	}
	h.unkept = nil
	return nil
}

func (h *host) record() error {
	if err := h.keepRules(); err != nil {
		return err
	}
	for len(h.held) > 0 {
		o := h.held[0]
		ctx, cancel := context.WithTimeout(h.w.lingering, databaseTimeout)
		h.w.notes.forget(h.id)
		h.lease.Group = o.group
		err := h.w.Store.Record(ctx, h.lease, o.Outcome)
		if cancel(); err != nil {
			return err
		}
		before := h.lease.Mark
		if h.lease = h.lease.After(o.Outcome); !o.Verdict.OK && h.lease.Mark != before {
			h.w.Log.Warn("a host is bad", "host", h.lease.Name, "faults", len(o.Verdict.Faults), "tamper", len(o.Verdict.Tamper))
		}
		h.lease.State = nil // The loop has it in parsed form.
		h.w.counts.changes.Add(1)
		h.shift()
	}
	return nil
}

// drain records what is held at the end of a loop, for as long as the service runs.
func (h *host) drain() {
	for len(h.held) > 0 && h.w.lingering.Err() == nil {
		if h.flush(); h.lost {
			err := h.salvage()
			if err == nil {
				break
			}
			h.w.complain("cannot record a verdict", err)
		}
		if len(h.held) > 0 {
			sleep(h.w.lingering, h.w.Heartbeat)
		}
	}
	for len(h.held) > 0 {
		if v := h.held[0].Verdict; !v.OK && h.w.lingering.Err() != nil {
			h.w.Log.Error("a bad verdict could not be recorded before the end", "host", h.lease.Name, "faults", first(v.Faults), "tamper", first(v.Tamper))
		}
		h.shift()
	}
}

// salvage deals with bad verdicts whose lease is lost. The next owner finds the
// same faults in the host's log, unless the host has rebooted or gone silent since.
func (h *host) salvage() error {
	if !slices.ContainsFunc(h.held, func(o entry) bool { return !o.Verdict.OK }) {
		return nil
	}
	ctx, cancel := context.WithTimeout(h.w.lingering, databaseTimeout)
	defer cancel()
	now, err := h.w.Store.Host(ctx, h.lease.Name)
	if errors.Is(err, store.ErrNotFound) || err == nil && now.ID != h.id {
		return nil // Someone has removed the host.
	} else if err != nil {
		return err
	}
	if now.Seq == h.lease.Seq {
		// Nobody has recorded anything since, so these outcomes are still the next ones.
		if err := h.recordAnyway(ctx); !errors.Is(err, store.ErrStale) && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	return h.reportLate(ctx, now)
}

// recordAnyway takes the host back for as long as it takes to record.
func (h *host) recordAnyway(ctx context.Context) error {
	lease, err := h.w.Store.Seize(ctx, h.w.server, h.lease.Name)
	if err != nil {
		return err
	}
	defer h.w.review() // That gives the host up again.
	if lease.HostID != h.id || lease.Seq != h.lease.Seq {
		return store.ErrStale
	}
	h.lease = lease
	return h.record()
}

// reportLate raises an alert for what the held verdicts found and nobody has put
// on record. To record them would move the host's state backwards.
func (h *host) reportLate(ctx context.Context, now store.Host) error {
	known := map[string]bool{}
	for q := (store.FaultQuery{All: true, Host: now.Name, Limit: store.MaxLimit}); ; {
		rows, err := h.w.Store.Faults(ctx, q)
		if err != nil {
			return err
		}
		for _, row := range rows {
			if q.After = row.Cursor; row.Fault != nil {
				known[identify(*row.Fault)] = true
			} else if row.Tamper != nil {
				known[string(row.Tamper.Check)] = true
			}
		}
		if len(rows) < q.Limit {
			break
		}
	}
	found := store.Findings{Faults: []validator.Fault{}, Tamper: []validator.Tamper{}, Why: []string{}}
	isNew := func(id string) bool { was := known[id]; known[id] = true; return !was }
	for _, o := range h.held {
		for _, f := range o.Verdict.Faults {
			if isNew(identify(f)) {
				found.Faults = append(found.Faults, f)
			}
		}
		for _, t := range o.Verdict.Tamper {
			if isNew(string(t.Check)) {
				found.Tamper = append(found.Tamper, t)
			}
		}
	}
	if found.FaultCount, found.Faults = len(found.Faults), first(found.Faults); found.FaultCount+len(found.Tamper) == 0 {
		return nil
	}
	message := fmt.Sprintf("A verdict from %s or later found this, and lost its server's lease before it was recorded.", h.held[0].At.UTC().Format(time.RFC3339))
	return h.w.Store.Raise(ctx, store.Alert{Kind: kindLate, Host: now.Name, Group: now.Group, State: now.State, Message: message, Findings: found})
}

// identify returns what makes two faults the same one.
func identify(f validator.Fault) string {
	if f.Digest == "" {
		return "name " + string(f.Name)
	}
	return "digest " + f.Digest
}

func first[T any](list []T) []T { return list[:min(len(list), 20)] }

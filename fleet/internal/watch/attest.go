package watch

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"example.com/dendro/fleet/internal/history"
	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

// memory is what the database will say of a host once all its outcomes are recorded.
type memory struct {
	state *validator.State
	// stateSum is the hash of the state in its stored form.
	stateSum [sha256.Size]byte
	mark     store.Mark
	judgedIn string
	// costly says that the state did not spare the last attestation the whole log.
	costly bool
}

func (m *memory) recall(lease store.Lease) (err error) {
	if m.mark, m.judgedIn = lease.Mark, lease.Group; lease.State != nil {
		m.stateSum = sha256.Sum256(lease.State)
		m.state, err = validator.ParseState(lease.State)
	}
	return err
}

// canResume reports whether the next attestation is likely to need only the end of the log.
func (h *host) canResume() bool {
	group, err := h.w.Rules.Group(*h.group.Load())
	if err != nil || h.costly {
		return false
	}
	from := group.Options(h.key, h.state).Cursor()
	return from != nil && (h.boot == nil || *h.boot == from.Resets)
}

// attest gets one verdict, and leaves its outcome in the ledger or in the notes.
func (h *host) attest(ctx context.Context, hinted bool) error {
	h.started = time.Now()
	h.again.Store(false) // Whatever changes after this line asks again.
	groupName := *h.group.Load()
	group, err := h.w.Rules.Group(groupName)
	if err != nil {
		return err
	}
	options, approved := group.Options(h.key, h.state), h.w.approved.Load()
	options.Approved = *approved
	x := &examination{Machine: h.link, w: h.w, ticket: &h.ticket}
	defer x.close()
	j, err := x.attest(ctx, options)
	h.setReached(!x.broken && !errors.Is(err, errNotTheHost))
	if err != nil {
		return err
	}
	h.costly = len(x.answers) > 1 || len(j.verdict.Tamper) > 0
	if len(j.verdict.Faults) > 0 && len(j.verdict.Tamper) == 0 && h.awaitCatalog(group, j) {
		j = x.reconsider(ctx, j, options)
	}
	if x.unfinished {
		j.verdict.State = nil // With it, the next attestation would not ask for the whole log again.
	}
	concluding := time.Now()
	settling := h.settling(j.verdict)
	if !settling {
		if err := h.conclude(j, groupName, group); err != nil {
			return err
		}
	}
	// loadApprovals passes a good host over, and this one may have looked good until now.
	if h.good.Store(j.verdict.OK); h.w.approved.Load() != approved {
		h.rejudge()
	}
	h.pace.judged(h.started, j.cost+time.Since(concluding), hinted, j.verdict.Checkpoints != h.checkpoints)
	if settling {
		h.pace.hasten(h.started) // A seal is no checkpoint, so it brings no hint.
	}
	h.listening, h.checkpoints, h.boot = true, j.verdict.Checkpoints, nil
	h.w.counts.verdicts.Add(1)
	return nil
}

// awaitCatalog holds a new fault back while the catalog looks for its package, so that
// an ordinary upgrade raises no alarm. It reports whether the catalog has learnt of one.
func (h *host) awaitCatalog(group *rules.Group, j judged) bool {
	limit := h.w.Interval * 3 / 2 // With more, the host could turn silent meanwhile.
	if store.MarkOf(j.verdict) == h.mark {
		limit = 0 // The search still starts, and a later verdict has its result.
	}
	if !j.long {
		h.w.gate.leave(&h.ticket)
	}
	// The wait outlasts the loop, since a host may well reboot right after an upgrade.
	ctx, cancel := context.WithTimeout(h.w.running, limit)
	defer cancel()
	return group.UpdateCatalog(ctx, j.verdict.Faults, j.evidence.Head.Boot)
}

// reconsider judges again after the catalog has grown. The first verdict stands unless
// the second covers the same measurements, so a host cannot use the wait to shed a fault.
func (x *examination) reconsider(ctx context.Context, j judged, options validator.Options) judged {
	if verdict, err := x.audit(j.answer, options); err == nil && len(verdict.Tamper) == 0 {
		return judged{j.answer, verdict, x.cost}
	}
	// The evidence lacks the boot's logs. An outline asks for all, and the state ties that to what was seen.
	x.answers, options.State, options.Outline = nil, j.verdict.State, true
	seen := options.Cursor()
	next, err := x.attest(ctx, options)
	if err != nil || next.verdict.State == nil {
		return j
	}
	options.State = next.verdict.State
	if now := options.Cursor(); seen == nil || now == nil || now.Resets != seen.Resets {
		return j
	}
	return next
}

// conclude makes an outcome of a verdict, unless the database knows all of it but its time.
func (h *host) conclude(j judged, groupName string, group *rules.Group) (err error) {
	o := store.Outcome{At: j.asked, Verdict: j.verdict, Whole: history.IsWhole(j.evidence.Head), Nonce: j.nonce, Rules: group.Description}
	next := h.memory
	next.mark, next.judgedIn = store.MarkOf(j.verdict), groupName
	if j.verdict.State != nil {
		if o.State, err = j.verdict.State.MarshalJSON(); err != nil {
			return err
		}
		next.state, next.stateSum = j.verdict.State, sha256.Sum256(o.State)
	}
	if silent := h.silent.Swap(false); !silent && next.mark == h.mark && next.stateSum == h.stateSum && groupName == h.judgedIn {
		if len(h.held) == 0 { // Otherwise the stored verdict is out of date, and must not look fresh.
			h.w.notes.check(h.id, h.lease.Fence, j.asked)
		}
		return nil
	}
	if o.Piece, err = history.Piece(j.evidence, j.verdict); err != nil {
		h.w.Log.Error("a verdict is recorded without its evidence", "host", h.lease.Name, "error", troubleText(err))
	}
	if !slices.Contains(h.unkept, group) {
		h.unkept = append(h.unkept, group)
	}
	h.memory = next
	h.hold(entry{o, groupName})
	return nil
}

// Outline judges a host's newest stored evidence by the present rules, for the verdict's Outline.
func (w *Watcher) Outline(ctx context.Context, name string) (*validator.Verdict, error) {
	known, err := w.Store.Host(ctx, name)
	if err != nil {
		return nil, err
	}
	group, err := w.Rules.Group(known.Group)
	if err != nil {
		return nil, err
	}
	key, err := validator.ParseKey(known.Key)
	if err != nil {
		return nil, err
	}
	options := group.Options(key, nil)
	if options.Approved, err = w.Store.Approved(ctx); err != nil {
		return nil, err
	}
	select {
	case w.outlineLane <- struct{}{}:
		defer func() { <-w.outlineLane }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	stored, err := w.Store.Latest(ctx, name)
	if errors.Is(err, store.ErrNoEvidence) {
		return nil, ErrNoEvidence
	} else if err != nil {
		return nil, err
	}
	evidence, err := history.Join(stored.Pieces)
	if err != nil {
		return nil, err
	}
	options.Nonce, options.Outline = stored.Nonce, true
	return validator.Audit(evidence, options)
}

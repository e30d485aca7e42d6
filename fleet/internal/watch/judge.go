package watch

import (
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const (
	// patience is how long a host may keep its place in the gate without answering.
	patience = 500 * time.Millisecond
	// longLog is the number of measurements from which evidence is judged in the slow lane.
	longLog = 256
)

var errNotTheHost = errors.New("the peer has not shown that it is this host")

// answer is evidence, and the nonce that it was asked for with.
type answer struct {
	evidence *bulk.Stream
	nonce    []byte
	// long says that it is judged in the slow lane.
	long bool
	// asked is when. The verdict is no fresher than that.
	asked time.Time
}

// judged is a verdict on an answer that the host's key has signed.
type judged struct {
	answer
	verdict *validator.Verdict
	// cost is the time spent on judging, without waiting for the host or for a turn.
	cost time.Duration
}

// examination is one attestation. It stands between the validator and the host,
// to keep the evidence, and to hold a core only while there is something to judge.
type examination struct {
	validator.Machine
	w      *Watcher
	ticket *ticket
	// answers has the end of the log, the whole of it, or one after the other. If the
	// log was altered, all of it follows again with its tree.
	answers []answer
	// open has the evidence of every answer so far.
	open []*bulk.Stream
	// broken says that the last request got no evidence.
	broken bool
	// unfinished says that the whole log was needed and did not come.
	unfinished bool

	lane    chan struct{}
	entered time.Time
	cost    time.Duration
}

// spooler is a host whose evidence need not be held in memory, such as a *link.Link.
type spooler interface {
	Keep(context.Context, sml.QuoteRequest) (*bulk.Stream, error)
}

// Stream is how validator.Attest asks for evidence.
func (x *examination) Stream(ctx context.Context, request sml.QuoteRequest) (*bulk.Stream, error) {
	fetch := x.fetchWhole
	if host, ok := x.Machine.(spooler); ok {
		fetch = host.Keep
	}
	evidence, err := x.ask(ctx, request, fetch)
	if err != nil {
		return nil, err
	}
	return evidence.Lend(), nil
}

// Quote is how it asks again for an altered log, with its tree.
func (x *examination) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	evidence, err := x.ask(ctx, request, x.fetchWhole)
	if err != nil {
		return nil, err
	}
	return evidence.Held(), nil
}

func (x *examination) fetchWhole(ctx context.Context, request sml.QuoteRequest) (*bulk.Stream, error) {
	evidence, err := x.Machine.Quote(ctx, request)
	if err != nil {
		return nil, err
	}
	return bulk.Of(evidence), nil
}

// ask waits for all of an answer, and then for a core to judge it on.
func (x *examination) ask(ctx context.Context, request sml.QuoteRequest, fetch func(context.Context, sml.QuoteRequest) (*bulk.Stream, error)) (*bulk.Stream, error) {
	x.leaveLane()
	asked := time.Now()
	slow := time.AfterFunc(patience, func() { x.w.gate.leave(x.ticket) })
	s, err := fetch(ctx, request)
	slow.Stop()
	if x.broken = err != nil; x.broken {
		return nil, err
	}
	a := answer{s, request.Nonce, s.Len()+len(s.Head.Tail)+len(s.Head.Steps) >= longLog, asked}
	if x.answers, x.open = append(x.answers, a), append(x.open, s); a.long {
		x.w.gate.force(x.ticket) // No more logs are fetched while too many wait.
	}
	x.enterLane(a)
	return s, nil
}

// close frees the evidence of all answers.
func (x *examination) close() {
	for _, s := range x.open {
		_ = s.Close()
	}
}

// enterLane waits for a core. That wait ends: whoever holds a lane only computes.
func (x *examination) enterLane(a answer) {
	switch {
	case a.long:
		x.lane = x.w.slowLane
	case a.evidence.Head.From == nil:
		x.lane = x.w.firstLane
	default:
		x.lane = x.w.fastLane
	}
	x.lane <- struct{}{}
	x.entered = time.Now()
}

func (x *examination) leaveLane() {
	if x.lane != nil {
		<-x.lane
		x.lane, x.cost = nil, x.cost+time.Since(x.entered)
	}
}

// attest returns a verdict only if it is about the host that has options.Key.
func (x *examination) attest(ctx context.Context, options validator.Options) (judged, error) {
	if options.Fast {
		return judged{}, errors.New("the fleet audits, and has no fast mode")
	}
	verdict, err := x.guard(func() (*validator.Verdict, error) { return validator.Attest(ctx, x, options) })
	if err == nil {
		err = signed(verdict)
	}
	if err == nil {
		last := len(x.answers) - 1
		if verdict.Unplaced() && !x.answers[last].evidence.Lean {
			last-- // The validator has kept its verdict on the answer before.
		}
		return judged{x.answers[last], verdict, x.cost}, nil
	}
	// After tamper, or a fault that earlier records might pass, the validator asks for the whole
	// log. A host must not be able to take back what it has signed by hanging up or rebooting then.
	if len(x.answers) == 0 || x.answers[0].evidence.Head.From == nil {
		return judged{}, err
	}
	first, again := x.audit(x.answers[0], options)
	if again != nil || signed(first) != nil {
		return judged{}, err
	}
	// If it is the server that ends, the next one can still ask.
	if len(first.Tamper) == 0 && (len(first.Faults) == 0 || x.w.running.Err() != nil) {
		return judged{}, err
	}
	x.unfinished = true
	return judged{x.answers[0], first, x.cost}, nil
}

// audit judges an answer that is at hand.
func (x *examination) audit(a answer, options validator.Options) (*validator.Verdict, error) {
	options.Nonce = a.nonce
	x.enterLane(a)
	return x.guard(func() (*validator.Verdict, error) { return validator.AuditStream(a.evidence, options) })
}

// guard keeps one host's evidence from ending the service for all.
func (x *examination) guard(judge func() (*validator.Verdict, error)) (verdict *validator.Verdict, err error) {
	defer func() {
		if x.leaveLane(); verdict == nil {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("the validator failed on this evidence: %v", cause)
			}
		}
	}()
	return judge()
}

// signed returns an error unless the verdict's quote is a fresh one by the expected key.
// Anyone on the path can fail these checks, so a failure says nothing about the host.
func signed(v *validator.Verdict) error {
	forged := []validator.Check{validator.CheckSignature, validator.CheckQuote, validator.CheckNonce}
	for _, t := range v.Tamper {
		if slices.Contains(forged, t.Check) {
			return fmt.Errorf("%w: %s", errNotTheHost, t.Detail)
		}
	}
	return nil
}

// prove has a peer sign a fresh nonce with key. It asks for a summary, whose size
// does not depend on the log's, and judges nothing but the quote. It also
// returns the number of the peer's boot, which is only a claim.
func prove(ctx context.Context, peer validator.Machine, key crypto.PublicKey) (boot uint32, err error) {
	nonce := make([]byte, 20)
	rand.Read(nonce)
	reply, err := peer.Summary(ctx, sml.SummaryRequest{Nonce: nonce})
	if err != nil {
		return 0, err
	}
	verdict, err := validator.Audit(&sml.Evidence{Quote: reply.Quote}, validator.Options{Key: key, Nonce: nonce})
	if err != nil {
		return 0, err
	}
	return reply.Base.Begin.Resets, signed(verdict)
}

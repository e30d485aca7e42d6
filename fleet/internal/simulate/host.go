package simulate

import (
	"context"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/pem"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

// Manner is how a host answers.
type Manner int

// The manners. A host starts out Honest.
const (
	Honest Manner = iota
	// Stopped closes its connections and takes no new ones, like an agent that has ended.
	Stopped
	// Hung keeps its connections open and answers nothing, like a host without its cable.
	Hung
	// WrongKey signs with another key than its own.
	WrongKey
	// WrongNonce signs a nonce of its own, like a peer that replays an old quote.
	WrongNonce
	// Altered sends a true quote, with a log whose last measurement is another.
	Altered
	// Endless answers a request for a quote with bytes that never end.
	Endless
	// Released is honest and has no long poll, like the agent of the first release.
	Released
)

// Host is a TPM, a kernel and an agent. It is safe for concurrent use.
type Host struct {
	Name string
	// From, if set, is the address that the host dials from.
	From netip.Addr
	// LeastPause and MostPause bound the growing pause between two tries of Dial. Zero suits a test.
	LeastPause, MostPause time.Duration
	// PingEvery, if set, has Dial ping the fleet as a quiet relay does.
	PingEvery time.Duration

	image *Image
	key   *ecdsa.PrivateKey

	mu sync.Mutex
	// machine must not be changed while it is the image's.
	machine  *evidencetest.Machine
	manner   Manner
	quotes   int
	sessions []*session
	// changed is closed at the next change of manner, if anything waits for that.
	changed chan struct{}
}

// Key returns the attestation key as PEM.
func (h *Host) Key() []byte {
	der, _ := x509.MarshalPKIXPublicKey(&h.key.PublicKey) // It knows P-256.
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})
}

// Run measures programs and makes a checkpoint. A program's content is its name.
func (h *Host) Run(programs ...string) {
	h.Change(func(m *evidencetest.Machine) { run(m, programs) })
}

// Change lets a test do anything to the machine, and then ends the long polls.
func (h *Host) Change(change func(*evidencetest.Machine)) {
	h.mu.Lock()
	if h.machine == h.image.booted {
		h.machine = h.image.boot(0)
	}
	h.machine.Key = h.key
	change(h.machine)
	h.hint()
	h.mu.Unlock()
}

func (h *Host) hint() {
	for _, s := range h.sessions {
		go s.hint() // A peer that does not read must not hold up the caller.
	}
}

// Reboot starts a new log with the image's files, and drops the connections.
func (h *Host) Reboot() {
	h.mu.Lock()
	h.machine = h.image.boot(h.machine.Resets + 1)
	h.mu.Unlock()
	h.Disconnect()
}

// Behave changes the host's manner.
func (h *Host) Behave(manner Manner) {
	h.mu.Lock()
	h.manner = manner
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
	h.hint()
	h.mu.Unlock()
	if manner == Stopped {
		h.Disconnect()
	}
}

// Disconnect closes the host's connections. A host that dials in then does so again.
func (h *Host) Disconnect() {
	h.mu.Lock()
	sessions := slices.Clone(h.sessions)
	h.mu.Unlock()
	for _, s := range sessions {
		_ = s.conn.Close() // Its reader finds out.
	}
}

// Quotes counts those that the host has signed.
func (h *Host) Quotes() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.quotes
}

// Connections counts those that are open.
func (h *Host) Connections() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.sessions)
}

// outlast waits for as long as the host has this manner, and returns the next one.
func (h *Host) outlast(ctx context.Context, manner Manner) (Manner, error) {
	for {
		h.mu.Lock()
		if now := h.manner; now != manner {
			h.mu.Unlock()
			return now, ctx.Err()
		}
		if h.changed == nil {
			h.changed = make(chan struct{})
		}
		changed := h.changed
		h.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return manner, ctx.Err()
		}
	}
}

// sign gives use the machine, with the key and the nonce that the manner calls for.
func sign[R any](h *Host, nonce *sml.Hex, use func(*evidencetest.Machine) (R, error)) (R, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.quotes++
	view := *h.machine
	if view.Key = h.key; h.manner == WrongKey {
		view.Key = keyOf("not " + h.Name)
	} else if h.manner == WrongNonce {
		*nonce = sml.Hex("an earlier nonce")
	} else if h.manner == Altered {
		view.Log = slices.Clone(view.Log)
		view.Log[len(view.Log)-1] = sml.AppendIMA(nil, evidencetest.File("/usr/bin/true", "/usr/bin/true"))
	}
	return use(&view)
}

// Quote returns fresh evidence. With the three methods below, a Host is a validator.Machine.
func (h *Host) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	return sign(h, &request.Nonce, func(m *evidencetest.Machine) (*sml.Evidence, error) { return m.Quote(ctx, request) })
}

// Summary quotes the last checkpoint.
func (h *Host) Summary(ctx context.Context, request sml.SummaryRequest) (sml.SummaryReply, error) {
	return sign(h, &request.Nonce, func(m *evidencetest.Machine) (sml.SummaryReply, error) { return m.Summary(ctx, request) })
}

// Executed says which items were executed.
func (h *Host) Executed(ctx context.Context, request sml.ExecutedRequest) (sml.ExecutedReply, error) {
	return sign(h, &request.Nonce, func(m *evidencetest.Machine) (sml.ExecutedReply, error) { return m.Executed(ctx, request) })
}

// Inventory returns parts of the inventory.
func (h *Host) Inventory(_ context.Context, request sml.InventoryRequest) (sml.InventoryReply, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.machine.Answer(min(request.Size, uint64(len(h.machine.Log))), request.Asks...)
}

func (h *Host) status() sml.Status {
	h.mu.Lock()
	defer h.mu.Unlock()
	last := h.machine.Forest.Checkpoint
	return sml.Status{
		Measurements: last.Size, Checkpoints: h.machine.Forest.Checkpoints,
		LogRoot: last.LogRoot, InventoryRoot: last.InventoryRoot, Assurance: sml.Open, ExecMode: "off",
	}
}

func (h *Host) is(manner Manner) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.manner == manner
}

//go:build linux

package watch

import (
	"bufio"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func TestRebootedHostWaitsAtTheGate(t *testing.T) {
	r := onSQLite(t)
	h := r.good("a")
	places := make([]ticket, gateSize)
	for i := range places {
		r.gate.force(&places[i])
	}
	h.Disconnect()
	r.until("a verdict in the same boot", func() bool { return r.Stats().Verdicts >= 2 })
	h.Reboot()
	r.until("the host to wait", func() bool { return r.Stats().Waiting == 1 })
	h.Run(stray)
	r.gate.leave(&places[0])
	r.await("a", store.Bad)
}

func TestRedialEarnsNoMoreThanAHint(t *testing.T) {
	for cost, want := range map[time.Duration]time.Duration{0: hintGap, time.Second: hintShare * time.Second, time.Hour: lastRetry} {
		p := newPace(1, time.Minute, hintGap)
		if p.judged(time.Now(), cost, false, true); p.redial() != want {
			t.Errorf("a verdict that cost %v is followed by %v; want %v", cost, p.redial(), want)
		}
	}
}

func TestHugeOutcomePausesOnlyItsHost(t *testing.T) {
	w := new(Watcher)
	huge, other := &host{w: w}, &host{w: w}
	o := entry{Outcome: store.Outcome{Verdict: new(validator.Verdict), Piece: make([]byte, hostShare)}}
	o.State, o.Rules = o.Piece, o.Piece
	if huge.hold(o); !huge.overloaded() || other.overloaded() || w.heldBytes.Load() != hostShare {
		t.Errorf("with %d bytes held, the huge host pauses: %t, and another: %t", w.heldBytes.Load(), huge.overloaded(), other.overloaded())
	}
}

// answering links to a peer that gives one reply, and hangs up.
func answering(t *testing.T, reply string) *link.Link {
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		if _, err := http.ReadRequest(bufio.NewReader(far)); err == nil {
			_, _ = fmt.Fprintf(far, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(reply), reply)
		}
	}()
	l := link.Over(near)
	t.Cleanup(l.Close)
	return l
}

func TestStrangerCannotOfferWhatTakesLongToCheck(t *testing.T) {
	huge := x509.MarshalPKCS1PublicKey(&rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 1<<16, 1), E: 65537})
	key := fmt.Sprintf(`{"pem":%q}`, pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: huge}))
	if _, err := new(Watcher).join(t.Context(), "a", "", answering(t, key)); !strings.Contains(fmt.Sprint(err), "too large") {
		t.Errorf("a huge key: %v", err)
	}
	identity := must(json.Marshal(sml.Identity{Chain: make([]byte, 17<<10)}))
	if _, err := enrol(t.Context(), answering(t, string(identity)), nil); !strings.Contains(fmt.Sprint(err), "over the limit") {
		t.Errorf("a huge chain: %v", err)
	}
}

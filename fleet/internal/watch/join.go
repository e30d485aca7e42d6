package watch

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"slices"
	"sync"
	"time"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

const (
	// maxGuests bounds the lobby. A peer that finds it full has still asked to join.
	maxGuests = 64
	// guestTime is how long a peer waits there before it must dial again.
	guestTime = time.Minute
	// maxOfferedKey holds an RSA key of 8,192 bits as PEM. One signature by a huge key takes minutes to check.
	maxOfferedKey = 2 << 10
)

// guest is a peer under an unknown name, which has shown that it holds key.
type guest struct {
	name string
	key  crypto.PublicKey
	link *link.Link
}

// lobby keeps guests connected, so that one can be enrolled, and is attested as soon as it is added.
type lobby struct {
	mu     sync.Mutex
	guests []*guest
	// news is closed when hosts are added.
	news chan struct{}
	// asking lets one request at a time at the database, since anyone can make them and verdicts wait behind them.
	asking sync.Mutex
}

func (l *lobby) enter(g *guest) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.guests) == maxGuests {
		return false
	}
	l.guests = append(l.guests, g)
	return true
}

func (l *lobby) leave(g *guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.guests = slices.DeleteFunc(l.guests, func(other *guest) bool { return other == g })
}

// named returns the guests with a name, the latest last.
func (l *lobby) named(name string) []*guest {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.guests), func(g *guest) bool { return g.name != name })
}

func (l *lobby) next() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.news == nil {
		l.news = make(chan struct{})
	}
	return l.news
}

func (l *lobby) announce() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.news != nil {
		close(l.news)
		l.news = nil
	}
}

// join deals with a peer whose name is unknown, and returns the host once there is one of that name.
func (w *Watcher) join(ctx context.Context, name, from string, l *link.Link) (store.Host, error) {
	g := &guest{name: name, link: l}
	offered, err := l.Key(ctx)
	if err == nil && len(offered) > maxOfferedKey {
		err = errors.New("the key is too large to be a TPM's")
	}
	if err == nil {
		g.key, err = validator.ParseKey(offered)
	}
	if err == nil {
		_, err = prove(ctx, l, g.key) // Otherwise anyone could ask in the name of a key that a person would recognise.
	}
	if err != nil {
		return store.Host{}, err
	}
	der, err := x509.MarshalPKIXPublicKey(g.key)
	if err != nil {
		return store.Host{}, err
	}
	request := store.Join{Name: name, Key: pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), From: from}
	if w.Admit.covers(name) {
		if _, err = g.enrol(ctx, w.Admit.CAs); err == nil {
			return w.admit(ctx, request)
		}
		request.Note = "The rule does not admit it: " + troubleText(err)
	}
	seated := w.lobby.enter(g)
	defer w.lobby.leave(g)
	w.lobby.asking.Lock()
	err = w.Store.AskToJoin(ctx, request)
	w.lobby.asking.Unlock()
	if err != nil && !errors.Is(err, store.ErrExists) {
		return store.Host{}, err
	}
	if !seated {
		return w.Store.Host(ctx, name)
	}
	return w.awaitHost(ctx, name)
}

// admit adds a host by the rule. It asks to join first, so that a person's refusal holds against the rule.
func (w *Watcher) admit(ctx context.Context, request store.Join) (store.Host, error) {
	if err := w.Store.AskToJoin(ctx, request); errors.Is(err, store.ErrRefused) {
		return store.Host{}, err
	}
	added, err := w.Store.AddHost(ctx, store.Host{Name: request.Name, Key: request.Key, Group: w.Admit.Group, Dials: true})
	if err == nil {
		w.Log.Info("a host was admitted by the rule", "host", request.Name, "from", request.From)
	}
	return added, err
}

func (w *Watcher) awaitHost(ctx context.Context, name string) (store.Host, error) {
	ctx, cancel := context.WithTimeout(ctx, guestTime)
	defer cancel()
	for {
		news := w.lobby.next()
		known, err := w.Store.Host(ctx, name)
		if !errors.Is(err, store.ErrNotFound) {
			return known, err
		}
		select {
		case <-news:
		case <-ctx.Done():
			return known, errors.New("nobody has admitted the host yet")
		}
	}
}

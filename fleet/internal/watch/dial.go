package watch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

// strangerTime bounds a peer's stay before it is a host's connection.
const strangerTime = 100 * time.Second

// ServeDial takes the connection of a host that dials in.
func (w *Watcher) ServeDial(rw http.ResponseWriter, r *http.Request) {
	select {
	case <-w.ready:
	case <-r.Context().Done():
		return
	}
	name, l, err := link.Accept(rw, r)
	if err != nil {
		return // Accept has answered.
	}
	// The handler's end frees net/http's buffers. After a restart, thousands wait here at once.
	go w.receive(name, r.RemoteAddr, l)
}

func (w *Watcher) receive(name, from string, l *link.Link) {
	ctx, cancel := context.WithTimeout(w.running, strangerTime)
	defer cancel()
	if err := w.greet(ctx, name, from, l); err != nil {
		l.Close()
		if errors.Is(err, errNotTheHost) {
			w.counts.refused.Add(1)
		}
		w.Log.Debug("a peer was sent away", "name", name, "from", from, "error", troubleText(err))
	}
}

// greet makes a link the host's own, once the peer has shown the host's key.
// Until then nothing of the host is touched: not its state, its trouble or its connection.
func (w *Watcher) greet(ctx context.Context, name, from string, l *link.Link) error {
	var known store.Host
	var boot uint32
	err := aside(func() (err error) { known, boot, err = w.recognise(ctx, name, from, l); return err })
	if err != nil {
		return err
	}
	l.Proven()
	loop, h, err := w.displace(ctx, known.ID)
	if err != nil {
		return err
	}
	lease, err := w.Store.Seize(ctx, w.server, name)
	if err == nil && lease.HostID != known.ID {
		err = fmt.Errorf("%w: the name was given to another host meanwhile", errNotTheHost)
	}
	if err != nil {
		w.remove(h)
		return err
	}
	h.link, h.dialled, h.boot = l, true, &boot
	h.setReached(true)
	go h.run(loop, lease)
	return nil
}

// recognise returns the host whose key the peer has shown, and the boot that it names.
func (w *Watcher) recognise(ctx context.Context, name, from string, l *link.Link) (known store.Host, boot uint32, err error) {
	defer func() { // What a stranger sends must not end the service for all.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the server failed on this peer's answer: %v", cause)
		}
	}()
	known, err = w.Store.Host(ctx, name)
	if errors.Is(err, store.ErrNotFound) {
		known, err = w.join(ctx, name, from, l)
	}
	if err != nil {
		return known, 0, err
	}
	key, err := validator.ParseKey(known.Key)
	if err == nil {
		boot, err = prove(ctx, l, key)
	}
	return known, boot, err
}

// displace ends the host's loop, lets it record what it has, and makes the next one.
func (w *Watcher) displace(ctx context.Context, id int64) (context.Context, *host, error) {
	for {
		loop, h, rival := w.add(id)
		if h != nil {
			return loop, h, nil
		} else if rival == nil {
			return nil, nil, errors.New("the service is ending")
		}
		rival.stop()
		select {
		case <-rival.done:
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	}
}

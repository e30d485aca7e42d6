package watch

import (
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"slices"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// Enrol returns a host's key as PEM, once its TPM has proved to be certified by one
// of cas. It reaches the host through Via, or as EnrolDialling does if there is none.
func (w *Watcher) Enrol(ctx context.Context, name string, cas []*x509.Certificate) ([]byte, error) {
	if w.Via == "" {
		return w.EnrolDialling(ctx, name, cas)
	}
	l, err := link.Via(w.Via, name)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	return enrol(ctx, l, cas)
}

// EnrolDialling is Enrol for a host that has dialled this server and waits to join.
func (w *Watcher) EnrolDialling(ctx context.Context, name string, cas []*x509.Certificate) ([]byte, error) {
	guests := w.lobby.named(name)
	if len(guests) == 0 {
		return nil, fmt.Errorf("%w: no peer of this name has dialled this server and waits to join", ErrUnreachable)
	}
	latest := guests[len(guests)-1]
	if slices.ContainsFunc(guests, func(g *guest) bool { return !sameKey(g.key, latest.key) }) {
		return nil, fmt.Errorf("%w: peers with different keys ask for this name; admit one by its key", ErrNotEnrolled)
	}
	return latest.enrol(ctx, cas)
}

// enrol also wants the certified key to be the one that the guest has signed with.
func (g *guest) enrol(ctx context.Context, cas []*x509.Certificate) ([]byte, error) {
	certified, err := enrol(ctx, g.link, cas)
	if err != nil {
		return nil, err
	}
	if key, err := validator.ParseKey(certified); err != nil || !sameKey(key, g.key) {
		return nil, fmt.Errorf("%w: the TPM has another key than the one that was offered", ErrNotEnrolled)
	}
	return certified, nil
}

func enrol(ctx context.Context, l *link.Link, cas []*x509.Certificate) ([]byte, error) {
	identity, err := l.Identity(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrUnreachable, troubleText(err))
	}
	const maxChain = 16 << 10 // More than a TPM has room for. A link with a huge key would take minutes to check.
	if len(identity.Chain) > maxChain {
		return nil, fmt.Errorf("%w: its chain of certificates is over the limit of %d KiB", ErrNotEnrolled, maxChain>>10)
	}
	activate := func(credential sml.Credential) (sml.Activation, error) {
		activation, err := l.Activate(ctx, credential)
		if err != nil {
			err = fmt.Errorf("%w: %s", ErrUnreachable, troubleText(err))
		}
		return activation, err
	}
	enrolment, err := validator.Enroll(identity, validator.EnrollOptions{CAs: cas, Activate: activate})
	if err != nil {
		return nil, err
	} else if !enrolment.OK {
		return nil, fmt.Errorf("%w: %s: %s", ErrNotEnrolled, enrolment.Check, enrolment.Reason)
	}
	return []byte(enrolment.PEM), nil
}

func sameKey(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}

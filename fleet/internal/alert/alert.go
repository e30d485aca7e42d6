// Package alert delivers the store's alerts to webhooks: at least once, and in
// order for each host. The store keeps the order and the tries, so both outlast
// a restart and hold across servers.
package alert

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"example.com/dendro/fleet/internal/store"
)

// Config says where alerts go. Only Store is needed.
type Config struct {
	Store *store.Store
	URLs  []string
	// Secrets each sign every request. Without any, the database makes one.
	Secrets []Secret
	// Timeout bounds one try. Zero is 10 s.
	Timeout time.Duration
	// Retry is the wait after a first failure, which doubles up to MaxRetry. Zero is 250 ms, and 10 s.
	Retry, MaxRetry time.Duration
	// Poll is how often to look for what other servers have left. Zero is 500 ms.
	Poll time.Duration
	Log  *slog.Logger
}

// Sender serves a set of webhooks.
type Sender struct{ webhooks []*webhook }

// CheckURLs returns the error that [New] would give for these webhooks.
func CheckURLs(urls []string) error {
	for i, address := range urls {
		if _, err := newTarget(address, i+1); err != nil {
			return err
		}
	}
	return nil
}

// New checks the URLs, and makes every later alert wait for them. So it must
// come before anything that raises one.
func New(ctx context.Context, c Config) (*Sender, error) {
	c.Timeout = cmp.Or(c.Timeout, 10*time.Second)
	c.Retry = cmp.Or(c.Retry, 250*time.Millisecond)
	c.MaxRetry = cmp.Or(c.MaxRetry, 10*time.Second)
	c.Poll = cmp.Or(c.Poll, 500*time.Millisecond)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	s := &Sender{}
	for i, address := range c.URLs {
		if slices.Contains(c.URLs[:i], address) {
			continue
		}
		to, err := newTarget(address, i+1)
		if err != nil {
			return nil, err
		}
		s.webhooks = append(s.webhooks, newWebhook(&c, to))
	}
	if len(s.webhooks) == 0 {
		return s, nil
	}
	if len(c.Secrets) == 0 {
		secret, err := storedSecret(ctx, c.Store)
		if err != nil {
			return nil, err
		}
		c.Secrets = []Secret{secret}
	}
	if err := c.Store.AddWebhooks(ctx, c.URLs...); err != nil {
		return nil, fmt.Errorf("cannot record the webhooks: %w", err)
	}
	return s, nil
}

// Run delivers until ctx ends, and then returns nil. It waits out a database that is down.
func (s *Sender) Run(ctx context.Context) error {
	var running sync.WaitGroup
	for _, w := range s.webhooks {
		running.Go(func() { w.run(ctx) })
	}
	running.Wait()
	<-ctx.Done()
	return nil
}

// Stats describes one webhook.
type Stats struct {
	// Name is the webhook's number and host. The rest of a URL may be secret.
	Name string
	// Delivered and Failed count this server's tries.
	Delivered, Failed int64
	// Backlog is that of all servers, or nil if the database did not say.
	Backlog *store.Backlog
}

// Stats describes each webhook.
func (s *Sender) Stats(ctx context.Context) []Stats {
	all := make([]Stats, len(s.webhooks))
	for i, w := range s.webhooks {
		all[i] = Stats{Name: w.to.name, Delivered: w.delivered.Load(), Failed: w.failed.Load()}
		if backlog, err := w.Store.Backlog(ctx, w.to.address); err == nil {
			all[i].Backlog = &backlog
		}
	}
	return all
}

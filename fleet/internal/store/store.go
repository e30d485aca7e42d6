// Package store keeps the fleet's state in SQLite or PostgreSQL.
package store

import (
	"context"
	"errors"
	"time"

	"example.com/dendro/validator"
)

// Store is the database. It is safe for concurrent use.
type Store struct{}

var errSoon = errors.New("the store is not written yet")

func Open(ctx context.Context, fileOrURL string) (*Store, error) { return nil, errSoon }

// MarkOf: if it equals Lease.Mark and the evidence has nothing new, Touch is enough.
func MarkOf(v *validator.Verdict) Mark { return Mark{} }

// After returns the lease as it is once o has been recorded.
func (l Lease) After(o Outcome) Lease { return l }
func (s *Store) Close() error         { panic(errSoon) }

func (s *Store) Ping(ctx context.Context) error { panic(errSoon) }

// Shared is true for PostgreSQL. With SQLite use a fixed server name, so that a restart need not wait for the old lease.
func (s *Store) Shared() bool { panic(errSoon) }

// Size is the database's bytes.
func (s *Store) Size(ctx context.Context) (int64, error) { panic(errSoon) }

// SetSilentAfter sets the age of Checked from which reads say Silent (default 3 minutes). The watcher calls it.
func (s *Store) SetSilentAfter(d time.Duration) { panic(errSoon) }

func (s *Store) Revision(ctx context.Context) (Revision, error) { panic(errSoon) }

// AddHost reads Name, Group, Key and Dials. ErrExists, ErrInvalid.
func (s *Store) AddHost(ctx context.Context, h Host) (Host, error) { panic(errSoon) }

func (s *Store) RemoveHost(ctx context.Context, name string) error { panic(errSoon) }

func (s *Store) SetGroup(ctx context.Context, name, group string) error { panic(errSoon) }

func (s *Store) Host(ctx context.Context, name string) (Host, error) { panic(errSoon) }

func (s *Store) Hosts(ctx context.Context, q Query) ([]Host, error) { panic(errSoon) }

func (s *Store) Counts(ctx context.Context) (Counts, error) { panic(errSoon) }

// AskToJoin reads Name, Key, From and Note. ErrExists (a host has the name), ErrFull, ErrRefused.
func (s *Store) AskToJoin(ctx context.Context, j Join) error { panic(errSoon) }

func (s *Store) Joins(ctx context.Context) ([]Join, error) { panic(errSoon) }

func (s *Store) AdmitJoin(ctx context.Context, id int64, group string) (Host, error) { panic(errSoon) }

func (s *Store) RefuseJoin(ctx context.Context, id int64) error { panic(errSoon) }

// Heartbeat keeps the server's hosts its own for ttl.
func (s *Store) Heartbeat(ctx context.Context, server string, ttl time.Duration) error {
	panic(errSoon)
}

// Claim takes up to n hosts that do not dial and have no live owner, up to a fair share.
func (s *Store) Claim(ctx context.Context, server string, n int) ([]Lease, error) { panic(errSoon) }

// Seize takes a host from whoever has it, always under a new fence.
func (s *Store) Seize(ctx context.Context, server, name string) (Lease, error) { panic(errSoon) }

// Release gives hosts up. Stale leases are ignored.
func (s *Store) Release(ctx context.Context, leases ...Lease) error { panic(errSoon) }

// Leave gives up all hosts of a server: at its end, and at its start if its name is fixed.
func (s *Store) Leave(ctx context.Context, server string) error { panic(errSoon) }

// Owned lists the server's hosts, without Key and State.
func (s *Store) Owned(ctx context.Context, server string) ([]Lease, error) { panic(errSoon) }

// Record stores an outcome, and decides itself whether it is a change. Go on with lease.After(o). ErrStale. Safe to repeat.
func (s *Store) Record(ctx context.Context, lease Lease, o Outcome) error { panic(errSoon) }

// Touch returns the hosts that the server has lost, and those that are silent and so need Record (zero their Mark).
func (s *Store) Touch(ctx context.Context, server string, checked []Checked) (stale, silent []int64, err error) {
	panic(errSoon)
}

// Silence makes silent, with history and alert, each host whose last verdict is older.
func (s *Store) Silence(ctx context.Context, olderThan time.Duration) error { panic(errSoon) }

func (s *Store) Faults(ctx context.Context, q FaultQuery) ([]Fault, error) { panic(errSoon) }

func (s *Store) Fault(ctx context.Context, id string) (Fault, error) { panic(errSoon) }

func (s *Store) FaultHosts(ctx context.Context, id, afterHost string, limit int) ([]Sighting, error) {
	panic(errSoon)
}

func (s *Store) Acknowledge(ctx context.Context, id, who, why string) error { panic(errSoon) }

// Approve takes ALGORITHM:HEX, and also acknowledges the digest's fault. ErrExists, ErrInvalid.
func (s *Store) Approve(ctx context.Context, digest, who, why string) error { panic(errSoon) }

func (s *Store) Withdraw(ctx context.Context, digest, who, why string) error { panic(errSoon) }

// Approvals lists all, the withdrawn too, newest first.
func (s *Store) Approvals(ctx context.Context) ([]Approval, error) { panic(errSoon) }

// Approved lists the digests in force, sorted.
func (s *Store) Approved(ctx context.Context) ([]string, error) { panic(errSoon) }

func (s *Store) History(ctx context.Context, host string, p Page) ([]Change, error) { panic(errSoon) }

// Evidence: ErrNotFound, ErrNoEvidence. Check Change.Host against the route's host.
func (s *Store) Evidence(ctx context.Context, changeID int64) (Evidence, error) { panic(errSoon) }

// Latest is the newest evidence of a host, for its tree.
func (s *Store) Latest(ctx context.Context, host string) (Evidence, error) { panic(errSoon) }

// PutBlob stores data for good under its SHA-256 in hex.
func (s *Store) PutBlob(ctx context.Context, data []byte) (hash string, err error) { panic(errSoon) }

func (s *Store) Blob(ctx context.Context, hash string) ([]byte, error) { panic(errSoon) }

func (s *Store) Outdated(ctx context.Context, q OutdatedQuery) ([]Outdated, error) { panic(errSoon) }

// Prune is to be called every few minutes.
func (s *Store) Prune(ctx context.Context, r Retention) error { panic(errSoon) }

// AddWebhooks makes each later alert wait for these too. Call it before the watcher starts. Only hashes are stored.
func (s *Store) AddWebhooks(ctx context.Context, urls ...string) error { panic(errSoon) }

// Raise fills in ID and At if they are empty.
func (s *Store) Raise(ctx context.Context, a Alert) error { panic(errSoon) }

// ClaimDeliveries takes what is due, and only the oldest of each host.
func (s *Store) ClaimDeliveries(ctx context.Context, url string, n int, lease time.Duration) ([]Delivery, error) {
	panic(errSoon)
}

func (s *Store) Delivered(ctx context.Context, d Delivery) error { panic(errSoon) }

func (s *Store) Failed(ctx context.Context, d Delivery, retryIn time.Duration) error { panic(errSoon) }

// Backlog with an empty url is that of all webhooks that this process has added.
func (s *Store) Backlog(ctx context.Context, url string) (Backlog, error) { panic(errSoon) }

// Alerted is closed at the next local commit that makes a delivery due. Get it anew before each ClaimDeliveries.
func (s *Store) Alerted() <-chan struct{} { panic(errSoon) }

func (s *Store) AddToken(ctx context.Context, name string, readOnly bool) (secret string, err error) {
	panic(errSoon)
}

// SetToken stores a given secret, such as the token file's, in place of any other of that name.
func (s *Store) SetToken(ctx context.Context, name, secret string, readOnly bool) error {
	panic(errSoon)
}

func (s *Store) Tokens(ctx context.Context) ([]Token, error) { panic(errSoon) }

func (s *Store) RemoveToken(ctx context.Context, name string) error { panic(errSoon) }

// CheckToken: ErrNotFound.
func (s *Store) CheckToken(ctx context.Context, secret string) (Token, error) { panic(errSoon) }

// AddSession starts a session, which ends when its token is removed or replaced.
func (s *Store) AddSession(ctx context.Context, tokenName string, ttl time.Duration) (secret string, err error) {
	panic(errSoon)
}

func (s *Store) CheckSession(ctx context.Context, secret string) (Token, error) { panic(errSoon) }

func (s *Store) RemoveSession(ctx context.Context, secret string) error { panic(errSoon) }

// Secret returns 32 random bytes, the same for all servers and for ever.
func (s *Store) Secret(ctx context.Context, name string) ([]byte, error) { panic(errSoon) }

package watch

import (
	"errors"
	"log/slog"
	"time"

	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
)

// Config says what a Watcher works with. Only Store and Rules are needed.
type Config struct {
	Store *store.Store
	// Rules are watched for changes by Run.
	Rules *rules.Set
	// Interval is the time between two attestations of an idle host. Zero is a minute.
	Interval time.Duration
	// Via is the command that reaches a host which does not dial in, with {} for its name.
	Via string
	// Admit lets hosts join without anyone's approval.
	Admit Admission
	// Heartbeat is how often the server tells the database that it lives, and looks
	// for hosts and changes. Zero is a second, or a quarter of a shorter Interval.
	Heartbeat time.Duration
	// Verdicts bounds those that are worked out at once, in each lane. Zero is the number of cores.
	Verdicts int
	// Retention says how much history is kept.
	Retention store.Retention
	Log       *slog.Logger
}

// Stats counts what one server does.
type Stats struct {
	// Hosts are those that this server attests, and Connected those of them with an open stream.
	Hosts, Connected int64
	// Verdicts counts all since the start, and Changes those that were recorded.
	Verdicts, Changes int64
	// Failures counts the attestations that gave no verdict.
	Failures int64
	// Hints counts the checkpoints that agents reported.
	Hints int64
	// Refused counts the peers that did not prove a host's key.
	Refused int64
	// Waiting is the number of attestations that are due and wait for their turn.
	Waiting int64
	// Unrecorded is the number of verdicts that wait for the database.
	Unrecorded int64
}

var (
	// ErrNotEnrolled says that a host answered, and did not show a certified TPM.
	ErrNotEnrolled = errors.New("the host's key is not shown to be in a certified TPM")
	// ErrUnreachable says that a host could not be asked.
	ErrUnreachable = errors.New("cannot reach the host")
	// ErrNoEvidence says that there is nothing to draw a host's tree from.
	ErrNoEvidence = errors.New("no evidence of this host is on record")
)

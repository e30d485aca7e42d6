package store

import (
	"errors"
	"time"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// The errors that a caller can act on. Any other means that the database failed.
var (
	ErrNotFound = errors.New("not found")
	ErrExists   = errors.New("exists already")
	ErrInvalid  = errors.New("not valid")
	// ErrStale says that another server has the host, or that it was recorded since or removed.
	ErrStale = errors.New("the lease on the host is out of date")
	// ErrFull says that MaxJoins requests are waiting.
	ErrFull = errors.New("too many hosts are waiting to join")
	// ErrRefused says that someone has refused this request to join.
	ErrRefused = errors.New("the request to join was refused")
	// ErrNoEvidence says that a change has none: it is silence, or the host had stored MaxEvidence.
	ErrNoEvidence = errors.New("no evidence is stored")
)

// The bounds.
const (
	// DefaultLimit and MaxLimit are the rows of a page.
	DefaultLimit = 100
	MaxLimit     = 1000
	// MaxFaults is how many of a verdict's faults get a row, and a few more with each change. A host has at most twice as many on record.
	MaxFaults = 1000
	// MaxEvidence is the bytes of evidence that are stored for one host.
	MaxEvidence = 256 << 20
	MaxJoins    = 1000
)

// State is what the fleet says of a host.
type State string

// The states.
const (
	Good   State = "good"
	Bad    State = "bad"
	Silent State = "silent"
)

// Findings is the part of a verdict that is shown. Its lists are cut short, and never nil.
type Findings struct {
	Assurance     sml.Assurance      `json:"assurance,omitempty"`
	IntegrityOnly bool               `json:"integrity_only,omitempty"`
	Faults        []validator.Fault  `json:"faults"`
	FaultCount    int                `json:"fault_count"`
	Tamper        []validator.Tamper `json:"tamper"`
	// Why has the other reasons of a bad verdict, and any fall of assurance. It is safe to print.
	Why []string `json:"why"`
}

// Host is a watched machine. A silent one keeps the findings of its last verdict.
type Host struct {
	ID          int64
	Name, Group string
	Key         []byte // PEM
	// Dials says that the host connects to a server, so that none claims it.
	Dials bool
	State State
	// Moved says that the last verdict was reached in another group.
	Moved bool
	// Checked is zero until the first verdict.
	Added, Checked, Changed time.Time
	// Trouble says why the last try gave no verdict.
	Trouble string
	Findings
	Unacknowledged int
	// Seq counts the outcomes that were recorded.
	Seq int64
}

// Query picks a page of hosts, in the order of their names. Empty fields pick all.
type Query struct {
	State  State
	Group  string
	Search string // a part of the name, in any case
	After  string // the last name of the page before
	Limit  int
}

// Counts sums up the fleet.
type Counts struct {
	Good, Bad, Silent int
	// Faults counts the rows that are open, and Unacknowledged those of them that nobody has acknowledged.
	Faults, Unacknowledged int
	Joins                  int
}

// Revision has counters that only grow.
type Revision struct {
	// Hosts moves when a host is added, removed or put in another group.
	Hosts     int64
	Approvals int64
	// All moves with these, and with each change of verdict, acknowledgement and request to join.
	All int64
}

// Join is a host's request to be watched.
type Join struct {
	ID   int64
	Name string
	Key  []byte // PEM
	// From is the peer's address, and Note what the server learnt of it.
	From, Note  string
	First, Last time.Time
}

// Mark is equal for two verdicts if the store would keep the same of both.
type Mark [32]byte

// Lease is a server's right to record a host's next outcome, and what it needs to attest the host.
type Lease struct {
	HostID      int64
	Name, Group string
	Key         []byte
	Dials       bool
	Server      string
	Fence, Seq  int64
	// State is the validator's, or nil.
	State []byte
	// Mark is that of the last verdict, or zero if the host is silent or has moved to another group since.
	Mark Mark
}

// Outcome is one verdict with what it rests on.
type Outcome struct {
	// At is when the host answered. It must be set, and stay the same in a repeat.
	At      time.Time
	Verdict *validator.Verdict
	// State is the validator's new state. Nil, as after tamper, keeps the old one,
	// and then the next piece does not follow this one.
	State []byte
	// Piece is the evidence. Whole says that it starts at the log's beginning. If
	// not, it follows the last piece that came with a State.
	Piece []byte
	Whole bool
	Nonce []byte
	// Rules describes what the evidence was judged by. Equal descriptions are stored once.
	Rules []byte
}

// Checked is a try that changed nothing: the same verdict again At, or else Trouble.
type Checked struct {
	HostID, Fence int64
	At            time.Time
	Trouble       string
}

// Act says who did something, when and why.
type Act struct {
	Who, Why string
	At       time.Time
}

// Fault is one unwanted file, or one failed check of integrity, across all hosts.
type Fault struct {
	ID string
	// One of Fault and Tamper is set, as the first host showed it.
	Fault  *validator.Fault
	Tamper *validator.Tamper
	// Last is the last time at which it came to a host or was there before it left.
	First, Last time.Time
	// Hosts counts those that have it on record, Present those whose last verdict
	// has it, and Unacknowledged those on which nobody has acknowledged it.
	Hosts, Present, Unacknowledged int
	// Acknowledged is the last acknowledgement, or nil.
	Acknowledged *Act
	// Cursor is the FaultQuery.After for the rows after this one.
	Cursor string
}

// FaultQuery picks a page of faults, the newest first.
type FaultQuery struct {
	// All includes those that are closed: acknowledged, and present nowhere.
	All    bool
	Host   string
	Search string // a part of the name or the digest
	After  string
	Limit  int
}

// Sighting is a fault on one host.
type Sighting struct {
	Host                  string
	Fault                 *validator.Fault
	Tamper                *validator.Tamper
	First, Last           time.Time
	Present, Acknowledged bool
	// Change has the evidence.
	Change int64
}

// Approval lets a digest pass on every host.
type Approval struct {
	Digest string
	Act
	Withdrawn *Act
}

// Page picks changes, the newest first. Before is the last ID of the page before.
type Page struct {
	Before int64
	Limit  int
}

// Change is an entry in a host's history. Faults that are new come first.
type Change struct {
	ID              int64
	Host            string
	At              time.Time
	State, Previous State
	Trouble         string
	Findings
	HasEvidence bool
}

// Evidence is what a verdict rests on.
type Evidence struct {
	// Change is the one that was asked for, or the host's last change of verdict.
	Change Change
	Group  string
	Key    []byte
	// Pieces starts with a whole one. Nonce and Rules belong to the last.
	Pieces       [][]byte
	Nonce, Rules []byte
	// StateBefore is the validator's. It is kept only for a verdict with tamper.
	StateBefore []byte
}

// OutdatedQuery picks a page of outdated packages, in the order of package and version.
type OutdatedQuery struct {
	Package, Host string
	After         string
	Limit         int
}

// Outdated says that a host has measured a version which a newer one has replaced.
type Outdated struct {
	Host                    string
	Package, Version, Newer sml.Text
	Cursor                  string
}

// Retention says what Prune keeps. A field that is zero takes DefaultRetention's.
type Retention struct {
	// Age and Changes bound each host's history. Age also bounds closed faults.
	Age     time.Duration
	Changes int
	// Undelivered is how long an alert is tried.
	Undelivered time.Duration
}

// DefaultRetention is what the manual states.
var DefaultRetention = Retention{Age: 90 * 24 * time.Hour, Changes: 100, Undelivered: 7 * 24 * time.Hour}

// The kinds of alert that the store raises itself.
const (
	KindVerdict = "verdict"
	// KindDropped tells a webhook that it has missed alerts.
	KindDropped = "dropped"
)

// Alert is a change of verdict, or a message about the service. Faults that are new come first.
type Alert struct {
	// ID is the same in each try and for each webhook.
	ID       string    `json:"id"`
	Kind     string    `json:"kind"`
	At       time.Time `json:"at"`
	Host     string    `json:"host"`
	Group    string    `json:"group,omitempty"`
	State    State     `json:"state"`
	Previous State     `json:"previous,omitempty"`
	// Change is the entry in the history. It grows from each alert of a host to the next.
	Change int64 `json:"change,omitempty"`
	// Message is the trouble of a silent host, or the text of an alert about no host.
	Message string `json:"message,omitempty"`
	Findings
}

// Delivery is one try to bring an alert to a webhook.
type Delivery struct {
	ID      int64
	Webhook string
	// Attempts counts the tries, with this one.
	Attempts int
	Alert    Alert
}

// Backlog is what waits for a webhook. The times are zero if nothing does.
type Backlog struct {
	Count int
	// Oldest is when the oldest was raised, and Next when the next try is due.
	Oldest, Next time.Time
}

// Token is a name for a secret that opens the API.
type Token struct {
	Name     string
	ReadOnly bool
	Created  time.Time
}

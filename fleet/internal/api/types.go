// Package api is the fleet's HTTP interface: its routes, its access control and
// the JSON that they exchange. docs/reference/fleet-openapi.yaml describes it.
//
// In every reply a list is [] and never null, and a time that is unknown is left
// out. A paged reply has "next" if there is more: pass it as ?after=.
package api

import (
	"time"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// Error is the body of every reply with a status of 400 or more.
type Error struct {
	Error string `json:"error"`
}

// Summary answers GET /v1/summary.
type Summary struct {
	Good   int `json:"good"`
	Bad    int `json:"bad"`
	Silent int `json:"silent"`
	// Faults counts the rows of GET /v1/faults, and Joins the hosts that ask to join.
	Faults int `json:"faults"`
	Joins  int `json:"joins"`
	// Revision differs from an earlier one if a verdict, a host or an approval has changed.
	Revision string `json:"revision"`
}

// Findings are the grounds of a verdict.
type Findings struct {
	Assurance sml.Assurance `json:"assurance,omitempty"`
	// IntegrityOnly says that the host's group has no rules, so that any file passes.
	IntegrityOnly bool `json:"integrity_only"`
	// Faults are the first few of FaultCount.
	Faults     []validator.Fault  `json:"faults"`
	FaultCount int                `json:"fault_count"`
	Tamper     []validator.Tamper `json:"tamper"`
	// Why has the other reasons of a bad verdict. It also tells of a fall in assurance, which a good one can have.
	Why []string `json:"why"`
}

// Host answers GET, PATCH /v1/hosts/{name} and POST /v1/hosts.
type Host struct {
	Name  string `json:"name"`
	Group string `json:"group"`
	// State is good, bad or silent. A silent host shows its last findings.
	State string `json:"state"`
	// Checked is the time of the last verdict. It is null if there never was one.
	Checked *time.Time `json:"checked"`
	Changed time.Time  `json:"changed,omitzero"`
	// Trouble says why the last attempt gave no verdict.
	Trouble string `json:"trouble,omitempty"`
	Findings
	// Unacknowledged counts the faults on record that nobody has acknowledged.
	Unacknowledged int  `json:"unacknowledged"`
	Dials          bool `json:"dials"`
	// Key is left out of lists.
	Key string `json:"key,omitempty"`
}

// Hosts answers GET /v1/hosts?state=&group=&search=&after=&limit=, by name.
type Hosts struct {
	Hosts []Host `json:"hosts"`
	Next  string `json:"next,omitempty"`
}

// NewHost is the body of POST /v1/hosts. It has either Key, or CA: the
// certificates of the TPM makers against which the server enrols the host.
type NewHost struct {
	Name  string `json:"name"`
	Key   string `json:"key,omitempty"`
	CA    string `json:"ca,omitempty"`
	Group string `json:"group,omitempty"`
	// Dials says that the host opens the connection, so the server never runs --via for it.
	Dials bool `json:"dials,omitempty"`
}

// HostPatch is the body of PATCH /v1/hosts/{name}.
type HostPatch struct {
	Group *string `json:"group"`
}

// Change is one change of a host's verdict.
type Change struct {
	ID      int64     `json:"id"`
	Time    time.Time `json:"time"`
	State   string    `json:"state"`
	Trouble string    `json:"trouble,omitempty"`
	Findings
	// Evidence says that GET /v1/hosts/{name}/history/{id}/evidence has an archive.
	Evidence bool `json:"evidence"`
}

// History answers GET /v1/hosts/{name}/history?after=&limit=, newest first.
type History struct {
	Changes []Change `json:"changes"`
	Next    string   `json:"next,omitempty"`
}

// Tree answers GET /v1/hosts/{name}/tree: a node of the host's inventory, as it was judged.
type Tree struct {
	Prefix    string              `json:"prefix"`
	Hash      sml.Hash            `json:"hash"`
	Condition validator.Condition `json:"condition"`
	// Faults counts those at or below this node. Fault is set in a faulty leaf.
	Faults   int              `json:"faults"`
	Fault    *validator.Fault `json:"fault,omitempty"`
	Children []Tree           `json:"children"`
}

// Result answers GET /v1/hosts/{name}/ear.
type Result struct {
	Token   string    `json:"token"`
	Expires time.Time `json:"expires"`
}

// WebhookSecret answers GET /v1/webhook-secret.
type WebhookSecret struct {
	Secret string `json:"secret"`
}

// Fault is one file, or one kind of tamper, across all hosts.
type Fault struct {
	ID string `json:"id"`
	// Exactly one of Fault and Tamper is set.
	Fault  *validator.Fault  `json:"fault,omitempty"`
	Tamper *validator.Tamper `json:"tamper,omitempty"`
	// Hosts counts the hosts that have it on record, Present those whose last
	// verdict has it, and Unacknowledged those for which nobody has acknowledged it.
	Hosts          int       `json:"hosts"`
	Present        int       `json:"present"`
	Unacknowledged int       `json:"unacknowledged"`
	First          time.Time `json:"first"`
	Last           time.Time `json:"last"`
	Approved       bool      `json:"approved"`
	// Acknowledged is the last acknowledgement.
	Acknowledged *Note `json:"acknowledged,omitempty"`
}

// Faults answers GET /v1/faults?host=&search=&all=true&after=&limit=. Without all, it
// leaves out what is acknowledged and gone.
type Faults struct {
	Faults []Fault `json:"faults"`
	Next   string  `json:"next,omitempty"`
}

// Sighting is a fault on one host.
type Sighting struct {
	Host         string       `json:"host"`
	Name         sml.Text     `json:"name"`
	Context      *sml.Context `json:"context,omitempty"`
	First        time.Time    `json:"first"`
	Last         time.Time    `json:"last"`
	Present      bool         `json:"present"`
	Acknowledged *Note        `json:"acknowledged,omitempty"`
	// Change is the entry of the host's history that has the evidence.
	Change int64 `json:"change,omitempty"`
}

// FaultDetail answers GET /v1/faults/{id}?after=&limit= and POST /v1/faults/{id}/acknowledge.
type FaultDetail struct {
	Fault
	Sightings []Sighting `json:"sightings"`
	Next      string     `json:"next,omitempty"`
}

// Note records a decision. Who is the name of a token.
type Note struct {
	Who  string    `json:"who"`
	When time.Time `json:"when"`
	Why  sml.Text  `json:"why"`
}

// Reason is the body of POST /v1/faults/{id}/acknowledge, and optionally of DELETE /v1/approvals/{digest}.
type Reason struct {
	Why string `json:"why"`
}

// NewApproval is the body of POST /v1/approvals.
type NewApproval struct {
	Digest string `json:"digest"`
	Why    string `json:"why"`
}

// Approval lets a digest pass on all hosts, until it is withdrawn.
type Approval struct {
	Digest string `json:"digest"`
	Note
	Withdrawn *Note `json:"withdrawn,omitempty"`
}

// Approvals answers GET /v1/approvals.
type Approvals struct {
	Approvals []Approval `json:"approvals"`
}

// Join is a host that has dialled in and waits. POST /v1/joins/{id} admits it,
// with a HostPatch or no body, and answers with the Host. DELETE refuses it.
type Join struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
	Key  string `json:"key"`
	// Fingerprint is the SHA-256 of the key in DER, as hex.
	Fingerprint string    `json:"fingerprint"`
	Address     sml.Text  `json:"address"`
	Asked       time.Time `json:"asked"`
	// Remark is what the server learnt of the host.
	Remark string `json:"remark,omitempty"`
}

// Joins answers GET /v1/joins.
type Joins struct {
	Joins []Join `json:"joins"`
}

// OutdatedPackage is a replaced version of a package that a host still ran.
type OutdatedPackage struct {
	Host    string   `json:"host"`
	Package sml.Text `json:"package"`
	Version sml.Text `json:"version"`
	Newer   sml.Text `json:"newer"`
}

// Outdated answers GET /v1/outdated?package=&host=&after=&limit=.
type Outdated struct {
	Outdated []OutdatedPackage `json:"outdated"`
	Next     string            `json:"next,omitempty"`
}

// NewToken is the body of POST /v1/tokens.
type NewToken struct {
	Name     string `json:"name"`
	ReadOnly bool   `json:"read_only"`
}

// Token answers POST /v1/tokens, whose reply alone has the Secret. It also
// answers GET and POST /v1/session, and says there who is logged in.
type Token struct {
	Name     string    `json:"name"`
	ReadOnly bool      `json:"read_only"`
	Created  time.Time `json:"created,omitzero"`
	Secret   string    `json:"token,omitempty"`
}

// Tokens answers GET /v1/tokens.
type Tokens struct {
	Tokens []Token `json:"tokens"`
}

// Login is the body of POST /v1/session, which sets the page's cookie. DELETE
// logs out. A request with the cookie that changes anything must come from the
// page's own origin, which a browser's fetch shows by itself.
type Login struct {
	Token string `json:"token"`
}

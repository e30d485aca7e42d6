package sml

import "time"

// Status is what the daemon says of itself. Nothing signs it.
type Status struct {
	Measurements uint64    `json:"measurements"`
	Checkpoints  uint64    `json:"checkpoints"`
	Notices      uint64    `json:"notices"`
	PCRs         []int     `json:"pcrs"`
	Phase        string    `json:"phase"` // "tree" or "linear"
	Assurance    Assurance `json:"assurance"`
	// AssuranceReason says why the current epoch has no higher level.
	AssuranceReason Text   `json:"assurance_reason"`
	Epoch           int    `json:"epoch"`
	TPMExtends      uint64 `json:"tpm_extends"`
	LogRoot         Hash   `json:"log_root"`
	InventoryRoot   Hash   `json:"inventory_root"`
	// ExecMode is "lsm", "tracepoint" or "off", and ExecReason says why.
	ExecMode   string `json:"exec_mode"`
	ExecReason Text   `json:"exec_reason"`
	// WatchingSince is when the unbroken watch of executions began. It is zero if they are not watched.
	WatchingSince time.Time `json:"watching_since,omitzero"`
	// Waiting counts the measurements that no checkpoint covers yet.
	Waiting uint64 `json:"waiting"`
	// Trouble says why checkpoints do not reach the TPM, while that is so.
	Trouble Text `json:"trouble,omitempty"`
	// TreeTPM says that the TPM forms the current epoch's trees itself, as dendro-vtpm does.
	TreeTPM bool `json:"tree_tpm,omitempty"`
}

// QuoteRequest asks the daemon for evidence.
type QuoteRequest struct {
	// Nonce becomes the quote's qualifying data.
	Nonce Hex `json:"nonce"`
	// From asks to leave out what a validator has seen. If it is not a place
	// in this boot's log, the evidence is complete.
	From *Cursor `json:"from,omitempty"`
	// Boot asks for all that a boot policy needs. A *client.Client always does.
	Boot *BootRequest `json:"boot,omitempty"`
}

// Cursor is a place in the log of one boot.
type Cursor struct {
	// Resets is the TPM's count of boots.
	Resets       uint32 `json:"resets"`
	Steps        uint64 `json:"steps"`
	Measurements uint64 `json:"measurements"`
}

package validator

import (
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"reflect"

	"example.com/dendro/internal/document"
	"example.com/dendro/sml"
)

func stateFormat() document.Format { return document.Format{Name: "dendro-state", Version: 1} }

// State is what a validator remembers of one machine. It is never changed: each
// verdict brings a new one. Whoever can write a stored state can hide a wipe.
type State struct{ file stateFile }

type stateFile struct {
	document.Label
	Key    sml.Hash   `json:"key"`
	Forest sml.Forest `json:"forest"`
}

// ParseState reads what MarshalJSON wrote.
func ParseState(data []byte) (*State, error) {
	s := &State{}
	if err := document.Parse(data, stateFormat(), &s.file); err != nil {
		return nil, err
	}
	return s, nil
}

// MarshalJSON returns the state as a file.
func (s *State) MarshalJSON() ([]byte, error) { return json.Marshal(s.file) }

func keyID(key crypto.PublicKey) sml.Hash {
	der, _ := x509.MarshalPKIXPublicKey(key) // A key that fails here verifies no quote.
	return sha256.Sum256(der)
}

// passedBy reports whether a history has arrived at exactly this state.
func (s *State) passedBy(forest sml.Forest) bool {
	return forest.Steps == s.file.Forest.Steps && reflect.DeepEqual(forest, s.file.Forest)
}

// checkBoot tells a reboot from a wipe. Only a reboot raises the TPM's reset count.
func (a *audit) checkBoot() {
	state := a.options.State
	if state == nil {
		return
	}
	switch seen := state.file.Forest.Begin.Resets; {
	case a.quoted.resets == seen:
		a.earlier = state
	case a.quoted.resets < seen:
		a.tamper(CheckHistory, "the TPM's reset count went back from %d to %d: the TPM was cleared or rolled back, or the evidence is old", seen, a.quoted.resets)
	default:
		a.limit("The machine has rebooted since it was last seen. What ran in between is not in this log.")
	}
}

func (a *audit) remember() {
	if len(a.Tamper) == 0 {
		a.State = &State{stateFile{Label: stateFormat().Label(), Key: keyID(a.options.Key), Forest: a.forest}}
	}
}

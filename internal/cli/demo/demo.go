// Package demo takes a recorded boot through the real agent and the real
// validator, with a private swtpm in the place of the machine's TPM.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"example.com/dendro/internal/cli/compare"
	"example.com/dendro/internal/cli/draw"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/recording"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// Result is what the demo saw.
type Result struct {
	// Records counts the IMA records that were played.
	Records int          `json:"records"`
	Forest  *draw.Forest `json:"forest"`
	Nonce   sml.Hex      `json:"nonce"`
	// Honest is the verdict on the evidence as the agent gave it, and Altered
	// the verdict after Change.
	Honest  *validator.Verdict `json:"honest"`
	Change  Change             `json:"change"`
	Altered *validator.Verdict `json:"altered"`
	// Boots is how a second boot of the same image differs from the one that
	// was played, and Positions is at how many places their logs do.
	Boots     *compare.Difference `json:"boots"`
	Positions int                 `json:"positions"`

	key      []byte
	evidence *sml.Evidence
}

// Change is the record whose file digest was altered.
type Change struct {
	Index  uint64   `json:"index"`
	Name   sml.Text `json:"name"`
	Before string   `json:"before"`
	After  string   `json:"after"`
}

// Run runs the demo. When it returns, also after an error or the end of ctx,
// its files and its swtpm are gone.
func Run(ctx context.Context) (*Result, error) {
	r := &Result{Nonce: make(sml.Hex, 16)}
	_, _ = rand.Read(r.Nonce) // It never fails.
	if err := r.measure(ctx); err != nil {
		return nil, err
	}
	key, err := validator.ParseKey(r.key)
	if err != nil {
		return nil, err
	}
	options := validator.Options{Key: key, Nonce: r.Nonce}
	if r.Honest, err = validator.Audit(r.evidence, options); err != nil {
		return nil, fmt.Errorf("verify the evidence: %w", err)
	}
	if r.Change, err = alter(r.evidence.Measurements); err != nil {
		return nil, err
	}
	if r.Altered, err = validator.Audit(r.evidence, options); err != nil {
		return nil, fmt.Errorf("verify the altered evidence: %w", err)
	}
	if err := r.compareBoots(); err != nil {
		return nil, fmt.Errorf("compare the two boots: %w", err)
	}
	return r, nil
}

func (r *Result) compareBoots() error {
	_, played := recording.Boot()
	first, err := load.Parse(played, load.Logs)
	if err != nil {
		return err
	}
	second, err := load.Parse(recording.SecondBoot(), load.Logs)
	if err != nil {
		return err
	}
	ordered, err := compare.Ordered(first, second, nil)
	if err != nil {
		return err
	}
	r.Positions = len(ordered.Faults)
	r.Boots, err = compare.Diff(first, second, nil)
	return err
}

// Check returns an error unless both verdicts are the right ones.
func (r *Result) Check() error {
	switch {
	case !r.Honest.OK:
		return errors.New("the validator refused honest evidence")
	case r.Honest.Measurements < uint64(r.Records):
		return fmt.Errorf("the verdict covers %d measurements, want %d", r.Honest.Measurements, r.Records)
	case r.Altered.OK || len(r.Altered.Tamper) == 0:
		return errors.New("the validator missed the altered record")
	}
	return nil
}

// victim is a program that ran in the recorded boot.
const victim = "/usr/sbin/sshd"

// alter flips one bit of the victim's digest. The record stays well formed.
func alter(log []sml.Measurement) (Change, error) {
	for i, m := range log {
		item, err := m.Item()
		if err != nil || string(item.Name) != victim {
			continue
		}
		before := item.DigestText()
		item.Digest[0] ^= 1 // The item shares the measurement's memory.
		return Change{uint64(i), victim, before, item.DigestText()}, nil
	}
	return Change{}, fmt.Errorf("the evidence has no record of %s to alter", victim)
}

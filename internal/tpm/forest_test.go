//go:build linux

package tpm_test

import (
	"crypto"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/treebuilder"
)

// bank maps register k to pcrs[k].
type bank struct {
	chip *tpm.TPM
	pcrs []int
}

func (b bank) Reset(k int) error                      { return b.chip.Reset(b.pcrs[k]) }
func (b bank) Extend(k int, x treebuilder.Hash) error { return b.chip.Extend(b.pcrs[k], x) }

func TestForestVectors(t *testing.T) {
	content, err := os.ReadFile("../../testdata/forest.json")
	check(t, err)
	var vectors []struct {
		Locality int
		PCRs     []int
		Leaves   uint32
		Closed   bool
		SML      []treebuilder.Hash
		Values   []treebuilder.Hash `json:"pcr_values"`
	}
	check(t, json.Unmarshal(content, &vectors))
	if len(vectors) != 41 {
		t.Fatalf("got %d vectors, want 41", len(vectors))
	}
	machine := start(t)
	for _, v := range vectors {
		t.Run(fmt.Sprintf("%d registers, %d leaves, closed %v", len(v.PCRs), v.Leaves, v.Closed), func(t *testing.T) {
			chip := open(t, machine.Config(v.Locality))
			pcrs, err := chip.Registers(v.PCRs, nil)
			check(t, err)
			for _, pcr := range pcrs {
				check(t, chip.Reset(pcr))
			}
			registers := &treebuilder.PCRs{Bank: bank{chip, pcrs}, Values: make([]treebuilder.Hash, len(pcrs))}
			forest := treebuilder.Forest{Registers: registers}
			var written []treebuilder.Hash
			for i := range v.Leaves {
				written, err = forest.Add(written, sha256.Sum256(binary.BigEndian.AppendUint32(nil, i)))
				check(t, err)
			}
			if v.Closed {
				written, err = forest.Close(written)
				check(t, err)
			}
			if !slices.Equal(written, v.SML) {
				t.Errorf("wrote %v, want %v", written, v.SML)
			}
			values, err := chip.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: pcrs})
			check(t, err)
			for k, want := range v.Values {
				if treebuilder.Hash(values[k]) != want || registers.Values[k] != want {
					t.Errorf("PCR %d holds %x and should hold %v, want %v", pcrs[k], values[k], registers.Values[k], want)
				}
			}
		})
	}
}

// Package evidencetest makes evidence with a key in memory. It plays what a
// real TPM and an honest agent never would, so that tests can reach each of
// the validator's checks on its own. machine.go builds the state, and serve.go
// answers from it as the agent's socket would.
package evidencetest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Machine is a TPM, a kernel and an agent. A test may change its fields.
type Machine struct {
	Key *ecdsa.PrivateKey
	// PCRs is the SHA-256 bank, and Quoted the PCRs that a quote selects.
	PCRs             [sml.NumPCRs]sml.Hash
	Quoted           []int
	Resets, Restarts uint32
	Padding          imalog.Padding
	// Boot, if set, is sent as the firmware's log and systemd's.
	Boot *eventlog.Log
	// Context is sent whole with all evidence.
	Context sml.Contexts

	Log       []sml.Measurement
	Steps     []sml.Step
	Forest    sml.Forest
	Inventory treebuilder.Inventory
	tree      treebuilder.LogTree
	nodes     []sml.Hash
}

// New returns a machine that has booted, with the boot aggregate in its log
// and an epoch begun in PCRs 16 and 23. Its key follows from seed.
func New(seed byte) *Machine {
	m := Bare(seed)
	m.Measure(m.BootAggregate(10))
	return m
}

// Bare is New without the boot aggregate.
func Bare(seed byte) *Machine {
	secret := sha256.Sum256([]byte{seed})
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), secret[:])
	if err != nil {
		panic(err)
	}
	m := &Machine{Key: key, Quoted: []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 23}}
	for pcr := range 10 {
		m.PCRs[pcr] = sha256.Sum256([]byte{byte(pcr)})
	}
	m.Begin()
	return m
}

// BootAggregate returns the record that covers the first n PCRs.
func (m *Machine) BootAggregate(n int) imalog.Record {
	h := sha256.New()
	for _, value := range m.PCRs[:n] {
		h.Write(value[:])
	}
	return imalog.NewRecord("sha256", h.Sum(nil), "boot_aggregate")
}

// File returns the record of a file with this content.
func File(name, content string) imalog.Record {
	digest := sha256.Sum256([]byte(content))
	return imalog.NewRecord("sha256", digest[:], name)
}

// Files returns the records of the files numbered from up to to.
func Files(from, to int) []imalog.Record {
	records := make([]imalog.Record, 0, to-from)
	for i := from; i < to; i++ {
		name := fmt.Sprintf("/usr/lib/x86_64-linux-gnu/package-%d/file-%d", i/50, i)
		records = append(records, File(name, name))
	}
	return records
}

// Measure logs records and extends their PCRs.
func (m *Machine) Measure(records ...imalog.Record) {
	for _, r := range records {
		m.Append(m.Extend(r))
	}
}

// Extend extends a record's PCR and returns its measurement, without logging it.
func (m *Machine) Extend(r imalog.Record) sml.Measurement {
	m.PCRs[r.PCR] = treebuilder.Extended(m.PCRs[r.PCR], sml.Hash(r.AppendExtension(nil, crypto.SHA256, m.Padding)))
	return sml.AppendIMA(nil, r)
}

// Append logs a measurement.
func (m *Machine) Append(measurement sml.Measurement) {
	m.Log = append(m.Log, measurement)
	m.nodes = m.tree.Add(m.nodes, measurement.Leaf())
	if item, err := measurement.Item(); err == nil {
		m.Inventory.Insert(item.Key())
	}
}

// Now returns the checkpoint of the log so far.
func (m *Machine) Now() *sml.Checkpoint {
	return &sml.Checkpoint{Size: m.tree.Size(), LogRoot: m.tree.Root(), InventoryRoot: m.Inventory.Root()}
}

// Checkpoint puts the log so far into the registers.
func (m *Machine) Checkpoint() { m.Do(sml.Step{Checkpoint: m.Now()}) }

// Begin begins an epoch.
func (m *Machine) Begin() {
	m.Do(sml.Step{Begin: &sml.Begin{PCRs: []int{16, 23}, Resets: m.Resets, Restarts: m.Restarts}})
}

// Do carries out a step, which must be possible.
func (m *Machine) Do(step sml.Step) {
	var err error
	if m.Forest, step.Written, err = m.Forest.Next(step, nil); err != nil {
		panic(err)
	}
	m.Steps = append(m.Steps, step)
	for k, pcr := range m.Forest.Begin.PCRs {
		m.PCRs[pcr] = m.Forest.Values[k]
	}
}

// Evidence quotes the machine as it is, up to its last checkpoint. The
// evidence shares no memory with the machine.
func (m *Machine) Evidence(nonce []byte) *sml.Evidence {
	size := m.Forest.Checkpoint.Size
	e := &sml.Evidence{Quote: m.Sign(m.Attest(nonce)), Boot: m.bootLogs(), Context: slices.Clone(m.Context)}
	for _, pcr := range m.Quoted {
		e.PCRs = append(e.PCRs, sml.PCR{Bank: "sha256", Index: pcr, Value: slices.Clone(m.PCRs[pcr][:])})
	}
	for _, step := range m.Steps {
		frame, _ := step.AppendBinary(nil) // Do has checked the step.
		_ = step.UnmarshalBinary(frame)
		e.Steps = append(e.Steps, step)
	}
	for _, measurement := range m.Log[:size] {
		e.Measurements = append(e.Measurements, slices.Clone(measurement))
	}
	for _, node := range m.nodes[:treebuilder.NodeCount(size)] {
		e.Tree = append(e.Tree, node[:]...)
	}
	return e
}

// Attest returns the message of a quote.
func (m *Machine) Attest(nonce []byte) tpm2.TPMSAttest {
	selection := make([]byte, sml.NumPCRs/8)
	digest := sha256.New()
	for _, pcr := range m.Quoted {
		selection[pcr/8] |= 1 << (pcr % 8)
		digest.Write(m.PCRs[pcr][:])
	}
	return tpm2.TPMSAttest{
		Magic:     tpm2.TPMGeneratedValue,
		Type:      tpm2.TPMSTAttestQuote,
		ExtraData: tpm2.TPM2BData{Buffer: nonce},
		ClockInfo: tpm2.TPMSClockInfo{ResetCount: m.Resets, RestartCount: m.Restarts},
		Attested: tpm2.NewTPMUAttest(tpm2.TPMSTAttestQuote, &tpm2.TPMSQuoteInfo{
			PCRSelect: tpm2.TPMLPCRSelection{PCRSelections: []tpm2.TPMSPCRSelection{{Hash: tpm2.TPMAlgSHA256, PCRSelect: selection}}},
			PCRDigest: tpm2.TPM2BDigest{Buffer: digest.Sum(nil)},
		}),
	}
}

// Sign signs a message with the machine's key.
func (m *Machine) Sign(attest tpm2.TPMSAttest) sml.Quote {
	message := tpm2.Marshal(attest)
	digest := sha256.Sum256(message)
	r, s, err := ecdsa.Sign(rand.Reader, m.Key, digest[:])
	if err != nil {
		panic(err)
	}
	return sml.Quote{Message: message, Signature: tpm2.Marshal(tpm2.TPMTSignature{
		SigAlg: tpm2.TPMAlgECDSA,
		Signature: tpm2.NewTPMUSignature(tpm2.TPMAlgECDSA, &tpm2.TPMSSignatureECC{
			Hash:       tpm2.TPMAlgSHA256,
			SignatureR: tpm2.TPM2BECCParameter{Buffer: r.Bytes()},
			SignatureS: tpm2.TPM2BECCParameter{Buffer: s.Bytes()},
		}),
	})}
}

// Seal closes and seals the epoch, and returns the sealed value.
func (m *Machine) Seal(secret byte) sml.Hash {
	m.Do(sml.Step{Close: true})
	m.Do(sml.Step{Seal: &sml.Hash{secret}})
	return m.Forest.Anchors[len(m.Forest.Anchors)-1]
}

// Anchor returns the record of a sealed value's anchor file.
func Anchor(value sml.Hash) imalog.Record {
	return File("/var/lib/dendro/"+sml.AnchorFile, string(sml.AnchorContent(value)))
}

// Wipe does what root can: it starts over with only the IMA records.
func (m *Machine) Wipe() {
	old := m.Log
	m.Log, m.Steps, m.nodes, m.Forest, m.tree, m.Inventory = nil, nil, nil, sml.Forest{}, treebuilder.LogTree{}, treebuilder.Inventory{}
	for _, measurement := range old {
		if measurement.Kind() == sml.KindIMA {
			m.Append(measurement)
		}
	}
	m.Begin()
	m.Checkpoint()
}

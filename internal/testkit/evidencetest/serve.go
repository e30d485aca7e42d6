package evidencetest

import (
	"context"
	"crypto/sha256"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Quote answers as the agent's socket does. So do Summary and Answer, all in
// the plainest way.
func (m *Machine) Quote(_ context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	e := m.Evidence(request.Nonce)
	if at := request.From; at != nil && at.Resets == m.Resets && at.Steps <= uint64(len(e.Steps)) && at.Measurements <= uint64(len(e.Measurements)) {
		e.From, e.Steps, e.Measurements = new(*at), e.Steps[at.Steps:], e.Measurements[at.Measurements:]
		e.Tree = e.Tree[treebuilder.NodeCount(at.Measurements)*sha256.Size:]
		if b := request.Boot; b != nil && e.Boot != nil && b.Digest == sml.DigestOfPCRs(e.PCRs, b.Known) {
			e.Boot.Firmware, e.Boot.Systemd = nil, nil
		}
	}
	return e, nil
}

// Summary quotes the last checkpoint.
func (m *Machine) Summary(ctx context.Context, request sml.SummaryRequest) (sml.SummaryReply, error) {
	summary, err := m.Evidence(request.Nonce).Summary()
	if err != nil {
		return sml.SummaryReply{}, err
	}
	reply, err := m.Answer(m.Forest.Checkpoint.Size, request.Top)
	if err != nil {
		return sml.SummaryReply{}, err
	}
	return sml.SummaryReply{Summary: *summary, Top: reply.Answers[0]}, ctx.Err()
}

// inventoryAt returns the inventory of the first size measurements, and copies of those by key.
func (m *Machine) inventoryAt(size uint64) (*treebuilder.Inventory, map[treebuilder.Key][]sml.Measurement) {
	inventory, sources := new(treebuilder.Inventory), map[treebuilder.Key][]sml.Measurement{}
	for _, measurement := range m.Log[:size] {
		item, _ := measurement.Item() // A test logs no other.
		inventory.Insert(item.Key())
		sources[item.Key()] = append(sources[item.Key()], slices.Clone(measurement))
	}
	return inventory, sources
}

// Answer cuts parts out of the inventory of the first size measurements.
func (m *Machine) Answer(size uint64, asks ...sml.Ask) (reply sml.InventoryReply, err error) {
	inventory, sources := m.inventoryAt(size)
	for _, ask := range asks {
		var answer sml.Answer
		branch, err := treebuilder.Cut(inventory, ask.Prefix, func(n treebuilder.Node, depth int) bool {
			if depth < ask.Depth && ask.Measurements && n.Leaf() {
				answer.Measurements = append(answer.Measurements, sources[n.Prefix.Key]...)
			}
			return depth < ask.Depth
		})
		if err == nil {
			answer.Branch, err = branch.AppendBinary(nil)
		}
		if err != nil {
			return reply, err
		}
		reply.Answers = append(reply.Answers, answer)
	}
	return reply, nil
}

// Executed says which items have an exec measurement, under a quote of PCR 0 alone.
func (m *Machine) Executed(_ context.Context, request sml.ExecutedRequest) (reply sml.ExecutedReply, err error) {
	inventory, sources := m.inventoryAt(request.Size)
	isExec := func(m sml.Measurement) bool { return m.Kind() == sml.KindExec }
	for key := range slices.Chunk(request.Keys, len(treebuilder.Key{})) {
		reply.Executed = append(reply.Executed, slices.ContainsFunc(sources[treebuilder.Key(key)], isExec))
	}
	statement, alone := request.Statement(inventory.Root(), reply.Executed), *m
	alone.Quoted = []int{0}
	reply.Quote = m.Sign(alone.Attest(statement[:]))
	return reply, nil
}

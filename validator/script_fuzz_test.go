package validator_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strings"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// script is a fuzzer's input, read as choices. It gives zeros after its end.
type script []byte

func (s *script) pick(n int) int {
	if len(*s) == 0 {
		return 0
	}
	choice := int((*s)[0])
	*s = (*s)[1:]
	return choice % n
}

func oneOf[T any](s *script, choices ...T) T { return choices[s.pick(len(choices))] }

func (s *script) bytes() []byte {
	n := s.pick(64)
	n = min(n, len(*s))
	b := slices.Clone((*s)[:n])
	*s = (*s)[n:]
	return b
}

// mangle returns a copy of b with one change.
func (s *script) mangle(b []byte) []byte {
	b = slices.Clone(b)
	switch at := (s.pick(256) + 256*s.pick(256)) % (len(b) + 1); s.pick(4) {
	case 0:
		return slices.Insert(b, at, s.bytes()...)
	case 1:
		return b[:at]
	default:
		if at < len(b) {
			b[at] ^= byte(1 + s.pick(255))
		}
		return b
	}
}

// edit inserts, drops, duplicates, swaps or alters elements.
func edit[T any](s *script, list []T, fresh func() T, alter func(T) T) []T {
	how := s.pick(7)
	if how == 0 || len(list) == 0 {
		return slices.Insert(list, len(list)-s.pick(len(list)+1), fresh())
	}
	switch i := s.pick(len(list)); how {
	case 1:
		return slices.Delete(list, i, i+1)
	case 2:
		return list[:i]
	case 3:
		return list[i:]
	case 4:
		return slices.Insert(list, s.pick(len(list)+1), list[i])
	case 5:
		j := s.pick(len(list))
		list[i], list[j] = list[j], list[i]
	default:
		list[i] = alter(list[i])
	}
	return list
}

// relay changes evidence on its way. It knows all but the machine's key.
type relay struct {
	*script
	*sml.Evidence
	scene *scene
}

func (r relay) change() {
	switch r.pick(10) {
	case 0, 1:
		r.Tail = edit(r.script, r.Tail, r.measurement, r.alterMeasurement)
	case 2:
		r.Measurements = edit(r.script, r.Measurements, r.measurement, r.alterMeasurement)
	case 3:
		r.Steps = edit(r.script, r.Steps, r.step, r.alterStep)
	case 4:
		r.PCRs = edit(r.script, r.PCRs, func() sml.PCR { return sml.PCR{Bank: "sha256", Index: r.pick(25), Value: make([]byte, 32)} }, r.alterPCR)
	case 5:
		field := oneOf(r.script, &r.Tree, &r.Quote.Message, &r.Quote.Signature)
		*field = r.mangle(*field)
	case 6:
		r.From = oneOf(r.script, nil, r.scene.options.Cursor(), &sml.Cursor{Steps: uint64(r.pick(4)), Measurements: uint64(r.pick(4))})
	case 7:
		n := len(r.Measurements) - r.pick(len(r.Measurements)+1)
		r.Measurements, r.Tail = r.Measurements[:n:n], slices.Concat(r.Measurements[n:], r.Tail)
	case 8:
		r.mendLog()
		r.mendSteps()
	case 9:
		r.mendSteps()
	}
}

func (r relay) measurement() sml.Measurement {
	m := r.scene.machine
	// These two give the values of PCRs that are not IMA's.
	c := m.Forest.Checkpoint
	register := imalog.Record{PCR: 23, Template: "ima-ng", Data: slices.Concat(binary.BigEndian.AppendUint64([]byte{0x12}, c.Size), c.LogRoot[:], c.InventoryRoot[:])}
	firmware := imalog.Record{PCR: 3, Template: "sig", Data: []byte(separator)}
	switch r.pick(4) {
	case 0:
		return sml.AppendIMA(nil, oneOf(r.script, et.File("/forged", ""), violation("/forged"), m.BootAggregate(10), register, firmware, et.Anchor(m.Forest.Values[1])))
	case 1:
		return oneOf(r.script, m.Log...)
	case 2:
		return oneOf(r.script, execOf(et.File("/forged", "")), sml.Notice{Code: sml.NoticeForeign}.Measurement())
	}
	return r.bytes()
}

func (r relay) alterMeasurement(m sml.Measurement) sml.Measurement {
	record, err := m.IMA()
	switch how := r.pick(7); {
	case how == 0 || err != nil:
		return r.mangle(m)
	case how == 1:
		record.PCR = uint32(r.pick(26))
	case how == 2:
		record.Violation = !record.Violation
	case how == 3:
		record.Data = oneOf(r.script, violation("/var/log/forged").Data, et.File("/forged", "").Data, record.Hashed())
	case how == 4:
		record.Template = oneOf(r.script, "ima", "ima-ng", "ima-ngv2", "ima-sig", "ima-buf", "ima-modsig", "evm-sig", "")
	default:
		fields := make([]string, 1+r.pick(3))
		for i := range fields {
			fields[i] = oneOf(r.script, "d-ng", "n-ng", "sig", "buf", "d", "xattrnames")
		}
		record.Template = strings.Join(fields, "|")
	}
	return sml.AppendIMA(nil, record)
}

func (r relay) step() sml.Step {
	f := r.scene.machine.Forest
	return oneOf(r.script, append([]sml.Step{{Close: true}, {Seal: new(f.Values[1])}, {}}, r.scene.machine.Steps...)...)
}

func (r relay) alterStep(step sml.Step) sml.Step {
	if b := step.Begin; b != nil && r.pick(2) == 0 {
		pcrs := oneOf(r.script, b.PCRs, []int{16}, []int{23}, []int{16, 20, 23}, []int{11, 23})
		return sml.Step{Begin: &sml.Begin{PCRs: pcrs, Resets: b.Resets, Restarts: uint32(r.pick(3))}}
	}
	stored, _ := step.AppendBinary(nil)
	_ = step.UnmarshalBinary(r.mangle(stored)) // What is left of a malformed step is a change too.
	return step
}

func (r relay) alterPCR(p sml.PCR) sml.PCR {
	return oneOf(r.script, sml.PCR{Bank: "sha1", Index: p.Index, Value: p.Value}, sml.PCR{Bank: p.Bank, Index: r.pick(25), Value: p.Value},
		sml.PCR{Bank: p.Bank, Index: p.Index, Value: r.mangle(p.Value)})
}

// mendLog makes the tree and the last checkpoint agree with the measurements.
func (r relay) mendLog() {
	var tree treebuilder.LogTree
	var inventory treebuilder.Inventory
	var before []sml.Measurement
	if log := r.scene.machine.Log; r.From != nil {
		before = log[:min(r.From.Measurements, uint64(len(log)))]
	}
	r.Tree = nil
	for i, m := range slices.Concat(before, r.Measurements) {
		for _, node := range tree.Add(nil, m.Leaf()) {
			if i >= len(before) {
				r.Tree = append(r.Tree, node[:]...)
			}
		}
		item, _ := m.Item()
		inventory.Insert(item.Key())
	}
	for i, step := range slices.Backward(r.Steps) {
		if step.Checkpoint != nil {
			r.Steps[i].Checkpoint = &sml.Checkpoint{Size: tree.Size(), LogRoot: tree.Root(), InventoryRoot: inventory.Root()}
			return
		}
	}
}

// mendSteps makes each step's values follow from those before it.
func (r relay) mendSteps() {
	var forest sml.Forest
	if steps := r.scene.machine.Steps; r.From != nil {
		for _, step := range steps[:min(r.From.Steps, uint64(len(steps)))] {
			forest, _, _ = forest.Next(step, nil)
		}
	}
	for i, step := range r.Steps {
		forest, r.Steps[i].Written, _ = forest.Next(step, nil)
	}
}

// splice repeats a key of donor at the start or the end of file, perhaps in a
// spelling that encoding/json takes for the same.
func (s *script) splice(file, donor []byte) []byte {
	var values map[string]json.RawMessage
	_ = json.Unmarshal(donor, &values) // encodeEvidence wrote it.
	key := oneOf(s, "measurements", "tail", "steps", "pcrs", "tree", "quote", "from")
	value := values[key]
	if value == nil {
		value = []byte("null")
	}
	key = oneOf(s, key, strings.ToUpper(key), strings.ReplaceAll(key, "s", "ſ"), strings.ReplaceAll(key, "e", `\u0065`))
	pair := []byte(`"` + key + `":` + string(value))
	if s.pick(2) == 0 {
		return slices.Concat(file[:1], pair, []byte(","), file[1:])
	}
	return slices.Concat(bytes.TrimSuffix(file, []byte("}\n")), []byte(","), pair, []byte("}\n"))
}

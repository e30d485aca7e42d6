package validator_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

// scene is an honest quote, and the options that it is judged under.
type scene struct {
	machine  *et.Machine
	options  validator.Options
	evidence *sml.Evidence
	verdict  *validator.Verdict
}

// separator is all that firmware puts into a PCR that it has no use for.
const separator = "\x00\x00\x00\x00"

func withField(r imalog.Record, template, field string) imalog.Record {
	r.Template, r.Data = template, append(binary.LittleEndian.AppendUint32(slices.Clip(r.Data), uint32(len(field))), field...)
	return r
}

// story is what a machine does after its first checkpoint, and then past its last.
type story struct {
	padding imalog.Padding
	act     func(*et.Machine)
	tail    []imalog.Record
}

// stories only grow at the end, because a stored input names one by its number.
func stories() []story {
	good, bad := et.Files(0, 6), et.File("/usr/bin/bad", "bad")
	cut := func(m *et.Machine, records ...imalog.Record) { m.Measure(records...); m.Checkpoint() }
	return []story{
		{act: func(*et.Machine) {}, tail: good[2:4]},
		{act: func(m *et.Machine) {
			m.Append(execOf(bad))
			m.Append(sml.Notice{Code: sml.NoticeUnwatched, Text: "2s"}.Measurement())
			cut(m, violation("/var/log/a"))
			cut(m, et.Anchor(m.Seal(1)))
		}},
		{act: func(m *et.Machine) { cut(m, good[2]) }, tail: []imalog.Record{withField(bad, "ima-sig", "\x03/var/log/\x00"), withField(et.File("key", "k"), "ima-buf", "k")}},
		{act: func(m *et.Machine) { cut(m, good[2]); m.Seal(1) }, tail: []imalog.Record{violation("/usr/bin/bad"), good[3]}},
		{padding: imalog.Padded, act: func(m *et.Machine) { cut(m, onPCR(11, good[2])); cut(m, good[3]) }, tail: []imalog.Record{onPCR(11, bad), good[4]}},
		{act: func(m *et.Machine) {
			m.Append(sml.Notice{Code: sml.NoticeResumed}.Measurement())
			sleep(m)
			cut(m, et.Anchor(m.Seal(1)))
		}},
		{act: func(m *et.Machine) { m.Append(sml.AppendIMA(nil, bad)); m.Checkpoint() }},
		{act: func(m *et.Machine) { cut(m, et.Anchor(m.Seal(1))); m.Wipe() }},
		{act: func(m *et.Machine) {
			for _, r := range good {
				cut(m, r)
			}
			m.Append(execOf(bad))
			m.Checkpoint()
		}, tail: []imalog.Record{bad}},
	}
}

// variants are three kinds of rules, by three uses of a state, by three sets of other options.
const variants = 27

func newScene(number int, s story, variant int) *scene {
	m := et.Bare(1)
	m.Padding, m.Quoted = s.padding, slices.Insert(m.Quoted, 11, 11)
	m.PCRs[3] = treebuilder.Extended(sml.Hash{}, sha256.Sum256([]byte(separator)))
	good := append(et.Files(0, 6), m.BootAggregate(10))
	m.Measure(good[6], good[0], good[1])
	m.Checkpoint()

	o := options(m)
	excludes := []string{"/var/log/", "[^/]|$"} // Logs, and whatever is not a path.
	o.Rules = []*validator.Rules{
		nil, rules(validator.Wanted{Policy: policyOf(good), Excludes: excludes}), rules(validator.Wanted{Reference: referenceOf(good, excludes...)}),
	}[variant%3]
	switch variant / 9 {
	case 1:
		o.Require = sml.Sealed
	case 2:
		o.IgnorePCRs = []int{10}
	}
	if variant/3%3 > 0 {
		o.State = must(validator.Audit(evidence(m), o)).State
	}
	// Under one nonce, the honest evidence of another scene would pass for a forgery.
	o.Nonce = fmt.Appendf(nil, "scene %d", number)
	request := sml.QuoteRequest{Nonce: o.Nonce}
	if variant/3%3 > 1 {
		request.From = o.Cursor()
	}
	s.act(m)
	var tail []sml.Measurement
	for _, r := range s.tail {
		tail = append(tail, m.Extend(r))
	}
	e := must(m.Quote(context.Background(), request))
	e.Tail = tail
	return &scene{m, o, e, must(validator.Audit(e, o))}
}

// scenes builds each scene when it is first needed.
func scenes() func(story, variant byte) *scene {
	var all []func() *scene
	for _, s := range stories() {
		for variant := range variants {
			number := len(all)
			all = append(all, sync.OnceValue(func() *scene { return newScene(number, s, variant) }))
		}
	}
	return func(story, variant byte) *scene { return all[(int(story)*variants+int(variant)%variants)%len(all)]() }
}

// encodeEvidence gives the agent's layout, which has a parser of its own, or the plain one.
func encodeEvidence(e *sml.Evidence, streamed bool) []byte {
	var file bytes.Buffer
	var err error
	if head := (sml.Evidence{Quote: e.Quote, PCRs: e.PCRs, From: e.From, Tail: e.Tail}); streamed {
		err = head.EncodeStream(&file, unfailing(e.Steps), unfailing(e.Measurements), bytes.NewReader(e.Tree))
	} else {
		err = e.Encode(&file)
	}
	return must(file.Bytes(), err)
}

func unfailing[T any](list []T) func(func(T, error) bool) {
	return func(yield func(T, error) bool) {
		for i := 0; i < len(list) && yield(list[i], nil); i++ {
		}
	}
}

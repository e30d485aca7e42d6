package validator_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/input"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func compactOf(e *sml.Evidence) ([]byte, error) {
	var reply bytes.Buffer
	head := *e
	head.Steps, head.Measurements, head.Tree = nil, nil, nil
	err := bulk.WriteCompact(&reply, &head, unfailing(e.Steps), unfailing(e.Measurements))
	return reply.Bytes(), err
}

func receive(reply []byte) *bulk.Stream {
	return must(bulk.Receive(io.NopCloser(bytes.NewReader(reply)), 1<<30))
}

func fileStream(e *sml.Evidence) *bulk.Stream {
	var file bytes.Buffer
	must(0, e.Encode(&file))
	return must(bulk.Open(input.Keep(&file)))
}

// substance leaves out the count of hashes, which falls once a known-good store has learnt.
func substance(v *validator.Verdict) string {
	plain := *v
	plain.Hashes = 0
	return string(must(json.Marshal(plain))) + string(must(json.Marshal(v.State)))
}

// wantSameFromStreams requires that evidence gets the verdict want from a file too, and from
// the compact encoding unless the tamper is in what that leaves out or needs the tree.
func wantSameFromStreams(t testing.TB, e *sml.Evidence, o validator.Options, want *validator.Verdict) {
	t.Helper()
	file := fileStream(e)
	defer file.Close()
	if got := must(validator.AuditStream(file, o)); substance(got) != substance(want) {
		t.Fatalf("from a file: got %s\nwant %s", substance(got), substance(want))
	}
	reply, err := compactOf(e)
	if err != nil || e.From != nil { // It has no form for an impossible step, or for the end of a log.
		return
	}
	leftOut := func(f validator.Tamper) bool {
		return strings.Contains(f.Detail, "stored node") || strings.Contains(f.Detail, "more nodes") || strings.Contains(f.Detail, "its values")
	}
	switch got := must(validator.AuditStream(receive(reply), o)); {
	case got.Unplaced():
		if got.OK || want.OK || got.State != nil {
			t.Fatalf("compact: got %s\nwant %s", substance(got), substance(want))
		}
	case !slices.ContainsFunc(want.Tamper, leftOut) && substance(got) != substance(want):
		t.Fatalf("compact: got %s\nwant %s", substance(got), substance(want))
	}
}

// longMachine has a log of several blocks, with checkpoints inside and between them.
func longMachine() *et.Machine {
	m := et.New(1)
	for _, size := range []int{5, bulk.BlockSize - 1, bulk.BlockSize, bulk.BlockSize + 1, 2*bulk.BlockSize + 700, 3 * bulk.BlockSize} {
		m.Measure(et.Files(len(m.Log), size)...)
		m.Checkpoint()
	}
	return m
}

func TestALongLogIsJudgedAcrossBlocks(t *testing.T) {
	m := longMachine()
	o := options(m)
	o.Rules = rules(validator.Wanted{Reference: referenceOf(append(et.Files(1, len(m.Log)), must(m.Log[0].IMA())))})
	if v := audit(t, evidence(m), o); !v.OK {
		t.Fatalf("got %+v", v)
	}
	stray := et.File("/stray", "stray")
	item := sml.RecordItem(stray)
	m.Measure(stray)
	m.Measure(et.Files(1, bulk.BlockSize+9)...)
	m.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: item.Algorithm, Digest: item.Digest, Name: "/stray"}.Measurement())
	m.Checkpoint()
	if v := audit(t, evidence(m), o); len(v.Tamper) > 0 || len(v.Faults) != 1 || v.Faults[0].Name != "/stray" || !v.Faults[0].Executed {
		t.Errorf("got %+v", v)
	}
	e := evidence(m)
	const at = 2*bulk.BlockSize + 3
	e.Measurements[at][len(e.Measurements[at])-2]++
	if v := audit(t, e, o); len(v.Faults) != 1 || *v.Tamper[0].Range != (validator.Range{Start: at, End: at + 1}) {
		t.Errorf("got %+v", v)
	}
}

func TestRepeatsAreCountedButNotKept(t *testing.T) {
	m, violation := machine(), et.File("/var/log/busy", "")
	violation.Violation = true
	distinct := len(m.Log) + 1
	for range 2 * bulk.BlockSize {
		m.Measure(violation)
	}
	m.Measure(et.Files(0, 40)...)
	m.Checkpoint()
	seen := must(validator.InspectStream(receive(must(compactOf(evidence(m))))))
	if len(seen.Tamper) > 0 || seen.Distinct.Len() != distinct || seen.Violations != 2*bulk.BlockSize {
		t.Errorf("kept %d measurements, want %d; got %+v", seen.Distinct.Len(), distinct, seen)
	}
}

// streaming is a machine that sends a whole log in the compact encoding.
type streaming struct {
	*wire
	streams int
	// whole stands in for the request for evidence with its tree, if it is set.
	whole func(sml.QuoteRequest) (*sml.Evidence, error)
}

func (s *streaming) Stream(ctx context.Context, request sml.QuoteRequest) (*bulk.Stream, error) {
	s.streams++
	return receive(must(compactOf(must(s.wire.Quote(ctx, request))))), nil
}

func (s *streaming) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	if s.whole != nil {
		return s.whole(request)
	}
	return s.wire.Quote(ctx, request)
}

func TestTheTreeIsFetchedOnlyToPlaceTamper(t *testing.T) {
	m := machine()
	alter := func(e *sml.Evidence) { e.Measurements[7][len(e.Measurements[7])-2]++ }
	for name, c := range map[string]struct {
		lie   func(*sml.Evidence)
		whole func(sml.QuoteRequest) (*sml.Evidence, error)
		trips int
		want  *validator.Range
	}{
		"honest":         {trips: 1},
		"altered":        {lie: alter, trips: 2, want: &validator.Range{Start: 7, End: 8}},
		"then hangs up":  {alter, func(sml.QuoteRequest) (*sml.Evidence, error) { return nil, errors.New("hung up") }, 1, &validator.Range{End: 41}},
		"then is honest": {alter, func(r sml.QuoteRequest) (*sml.Evidence, error) { return m.Evidence(r.Nonce), nil }, 1, &validator.Range{End: 41}},
		"then is forged": {alter, func(sml.QuoteRequest) (*sml.Evidence, error) { return evidence(m), nil }, 1, &validator.Range{End: 41}},
	} {
		s := &streaming{wire: &wire{Machine: m, evidence: c.lie}, whole: c.whole}
		v := must(validator.Attest(t.Context(), s, validator.Options{Key: m.Key.Public()}))
		if v.OK != (c.want == nil) || s.streams != 1 || s.trips != c.trips || c.want != nil && (*v.Tamper[0].Range != *c.want || v.State != nil) {
			t.Errorf("%s: got %+v after %d trips", name, v, s.trips)
		}
		if said := strings.Contains(strings.Join(v.Limits, ""), "narrowed down"); said != (c.whole != nil) || v.Unplaced() != said {
			t.Errorf("%s: the limits are %q", name, v.Limits)
		}
	}
}

func TestAStreamThatBreaksOffGivesNoVerdict(t *testing.T) {
	m := longMachine()
	reply := must(compactOf(evidence(m)))
	for _, size := range []int{len(reply) / 2, len(reply) - 1} {
		if v, err := validator.AuditStream(receive(reply[:size]), options(m)); v != nil || err == nil {
			t.Errorf("%d of %d bytes: got %+v, %v", size, len(reply), v, err)
		}
	}
}

func TestABrokenFileIsAnErrorWhateverItsQuote(t *testing.T) {
	m := machine()
	var file bytes.Buffer
	must(0, evidence(m).Encode(&file))
	broken := strings.Replace(file.String(), `],"tree"`, `,"!"],"tree"`, 1)
	for _, nonce := range []string{nonce, "another"} {
		o := options(m)
		o.Nonce = []byte(nonce)
		if v, err := validator.AuditStream(must(bulk.Open(input.Keep(strings.NewReader(broken)))), o); v != nil || err == nil {
			t.Errorf("%s: got %+v, %v", nonce, v, err)
		}
	}
}

func TestAProofIsTheSameFromAnyStream(t *testing.T) {
	e := evidence(longMachine())
	present := must(e.Measurements[bulk.BlockSize+5].Item()).DigestText()
	for _, subject := range []validator.Subject{
		{Digest: present}, {Digest: "sha256:" + strings.Repeat("ab", 32)},
		{Range: &validator.Range{Start: 512, End: 1024}}, {Range: &validator.Range{Start: 0, End: 2 * bulk.BlockSize}},
	} {
		want := must(validator.Prove(e, subject))
		for _, s := range []*bulk.Stream{fileStream(e), receive(must(compactOf(e)))} {
			if got := must(validator.ProveStream(s, subject)); !bytes.Equal(must(json.Marshal(got)), must(json.Marshal(want))) {
				t.Errorf("%+v: got %+v, want %+v", subject, got, want)
			}
		}
		if v := must(validator.CheckProof(want, et.New(1).Key.Public(), []byte(nonce), nil)); !v.OK {
			t.Errorf("%+v: got %+v", subject, v)
		}
	}
}

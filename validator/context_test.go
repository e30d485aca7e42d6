package validator_test

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// drawContexts returns records for any of the files, which may be damaged or far too many.
func drawContexts(rng *rand.Rand, files []drawnFile) (c sml.Contexts) {
	for _, f := range files {
		who := sml.Context{Time: time.Unix(rng.Int64N(1<<38), 0), UID: rng.Uint32(), Unit: sml.Text(make([]byte, rng.IntN(400)))}
		c = append(c, sml.NewContextRecord(rng.Uint64(), sml.RecordItem(f.record).Key(), who)...)
	}
	switch rng.IntN(6) {
	case 0:
		c = c[:rng.IntN(len(c))]
	case 1:
		c = slices.Repeat(c, 2*sml.MaxContexts/len(c))
	case 2, 3:
		for range 5 {
			c[rng.IntN(len(c))] = byte(rng.Uint32())
		}
	}
	return c
}

// stripContext takes the contexts out of a verdict, and counts them.
func stripContext(t *testing.T, v *validator.Verdict) (n int) {
	if v.State != nil {
		must(validator.ParseState(must(v.State.MarshalJSON())))
	}
	for i, f := range v.Faults {
		if v.Faults[i].Context = nil; f.Context != nil {
			if n++; !f.Executed {
				t.Errorf("%s did not run, and has a context", f.Name)
			}
		}
	}
	for i := range v.Excused {
		v.Excused[i].Context = nil
	}
	v.State = nil
	return n
}

func TestContextNeverChangesAVerdict(t *testing.T) {
	t.Parallel()
	shown := map[bool]int{}
	for seed := range uint64(60) {
		rng := rand.New(rand.NewPCG(seed, 12))
		digests, w := et.Files(0, 10), running(et.Files(0, 10)...)
		var files []drawnFile
		for i := range 1 + rng.IntN(20) {
			f := drawFile(rng, i)
			if files = append(files, f); f.ground == byDigest {
				digests = append(digests, f.record)
			}
			if w.Measure(f.record); rng.IntN(2) == 0 {
				w.Append(execOf(f.record))
			}
		}
		w.Checkpoint()
		o := validator.Options{Key: w.Key.Public(), Rules: rules(drawRules(rng, digests)), Fast: seed%2 == 0}
		want, contexts := must(validator.Attest(t.Context(), w, o)), drawContexts(rng, files)
		w.evidence = func(e *sml.Evidence) { e.Context = contexts }
		got := must(validator.Attest(t.Context(), middleman{w, func(_ sml.ExecutedRequest, r *sml.ExecutedReply) { r.Context = contexts }}, o))
		shown[o.Fast] += stripContext(t, got)
		if stripContext(t, want); !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: got %+v\nwant %+v", seed, got, want)
		}
	}
	if shown[true] == 0 || shown[false] == 0 {
		t.Errorf("in some mode no fault had a context: %v", shown)
	}
}

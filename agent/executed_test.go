package agent

import (
	"strings"
	"testing"
	"time"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
	"example.com/dendro/validator/reference"
)

func TestFastModeLearnsThatAFileRanAfterItWasRead(t *testing.T) {
	r := newRig(t)
	var good []sml.Item
	for _, record := range r.boot {
		good = append(good, sml.RecordItem(record))
	}
	ref, err := reference.Build(good, []string{"(?#data)/var/log/"})
	r.must(err)
	rules, err := validator.NewRules(validator.Wanted{Reference: ref})
	r.must(err)
	program := et.File("/var/log/a.log", "a program")
	r.measure(append(r.boot[1:50:50], program)...)
	r.start()
	for _, ran := range []bool{false, true, true} {
		v, err := validator.Attest(t.Context(), r.client, validator.Options{Key: r.key(), Rules: rules, Fast: true})
		if err != nil || v.OK == ran || ran && !v.Faults[0].Executed || !strings.Contains(strings.Join(v.Limits, " "), "does not check the log") {
			t.Fatalf("ran=%v: got %+v, %v", ran, v, err)
		}
		if ran {
			r.start()
		} else {
			item := sml.RecordItem(program)
			r.agent.addExec(sml.Exec{Method: sml.MethodKernel, Algorithm: item.Algorithm, Digest: item.Digest, Name: sml.Text(item.Name)}.Measurement())
		}
	}
	for _, request := range []sml.ExecutedRequest{
		{Size: 1}, {Nonce: []byte{1}, Size: 1 << 40}, {Nonce: []byte{1}, Keys: []byte{1}}, {Nonce: []byte{1}, Keys: make([]byte, keySize*(sml.MaxExecutedKeys+1))},
	} {
		if _, err := r.client.Executed(t.Context(), request); err == nil || !strings.Contains(err.Error(), "400") {
			t.Errorf("got %v, want a refusal", err)
		}
	}
}

// After a wipe, root may set the agent to anchor through IMA and leave the PCR out of the quote.
func TestAnchorInAPCRLeavesATraceInIMA(t *testing.T) {
	r := newRig(t)
	r.config.SealAfter, r.config.Anchor = 30*time.Millisecond, 12
	mapped := make(chan struct{}, 1)
	r.config.inject = func(point string) error {
		if point == "anchor" && len(mapped) == 0 {
			mapped <- struct{}{}
		}
		return nil
	}
	r.start()
	r.reach(sml.Anchored, "")
	if len(mapped) == 0 {
		t.Fatal("the anchor file was not mapped")
	}
	r.measure(et.Anchor(r.agent.view.Load().forest.Anchors[0]))
	r.wantLevel(sml.Anchored, validator.Options{})
	r.config.Anchor = AnchorIMA
	r.wipe()
	r.recordAnchor()
	if v := r.attest(); v.OK || v.Tamper[0].Check != validator.CheckAnchor {
		t.Errorf("after a wipe: got %+v", v)
	}
}

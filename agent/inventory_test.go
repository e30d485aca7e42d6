package agent

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

func TestAnswersStayThoseOfTheQuotedCheckpoint(t *testing.T) {
	r := newRig(t)
	r.measure(r.boot[1:200]...)
	r.start()
	evidence, err := r.client.Quote(t.Context(), sml.QuoteRequest{Nonce: []byte{1}})
	r.must(err)
	asks := []sml.Ask{{Depth: 3}, {Depth: sml.MaxDepth, Measurements: true}, {Prefix: treebuilder.Prefix{}.Child(1), Depth: sml.MaxDepth, Measurements: true}}
	want, err := (&et.Machine{Log: evidence.Measurements}).Answer(200, asks...)
	r.must(err)
	r.measure(r.boot[200:]...)
	for range 2 {
		r.settled(len(r.boot))
		if got, err := r.client.Inventory(t.Context(), sml.InventoryRequest{Size: 200, Asks: asks}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("the answers differ from the model's; %v", err)
		}
		r.start()
	}
	for _, request := range []sml.InventoryRequest{
		{Size: 1 << 40}, {Asks: []sml.Ask{{Depth: sml.MaxDepth + 1}}}, {Asks: []sml.Ask{{Depth: -1}}}, {Asks: make([]sml.Ask, sml.MaxAsks+1)},
	} {
		if _, err := r.client.Inventory(t.Context(), request); err == nil || !strings.Contains(err.Error(), "400") {
			t.Errorf("got %v, want a refusal", err)
		}
	}
}

// Each step of tree formation, the chain and a restart leaves another base.
func TestEveryModeAgreesAsTheForestGrows(t *testing.T) {
	r := newRig(t)
	r.start()
	var state *validator.State
	for i := 1; i < 10; i++ {
		r.measure(r.boot[i])
		if i%4 == 0 {
			r.start()
		}
		for _, o := range []validator.Options{{Fast: true}, {State: state}} {
			o.Key = r.key()
			trips := r.client.Traffic().RoundTrips
			v, err := validator.Attest(t.Context(), r.client, o)
			if err != nil || !v.OK || v.Measurements != uint64(i+1) || !o.Fast && r.client.Traffic().RoundTrips != trips+1 {
				t.Fatalf("%d, %+v: got %+v, %v", i, o, v, err)
			}
			state = v.State
		}
	}
}

func TestFastModeGetsASignatureThatCameLater(t *testing.T) {
	r := newRig(t)
	entries, err := imalog.Parse(r.read("../testdata/ima/odd/binary_runtime_measurements"))
	r.must(err)
	signed := entries[slices.IndexFunc(entries, func(e imalog.Entry) bool { return string(sml.RecordItem(e.Record).Name) == "/opt/signed/rsa.sh" })].Record
	r.measure(imalog.NewRecord("sha256", sml.RecordItem(signed).Digest, "/opt/signed/rsa.sh"), signed)
	r.start()
	keys, err := policy.ParseKeys(r.read("../testdata/ima/odd/rsa.pem"))
	r.must(err)
	rules, err := validator.NewRules(validator.Wanted{Policy: (*policy.Policy)(nil).WithKeys(keys...), Excludes: []string{"boot_aggregate"}})
	r.must(err)
	if v, err := validator.Attest(t.Context(), r.client, validator.Options{Key: r.key(), Rules: rules, Fast: true}); err != nil || !v.OK {
		t.Errorf("got %+v, %v", v, err)
	}
}

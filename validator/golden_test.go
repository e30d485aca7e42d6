package validator_test

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// A later release may add keys to a verdict and reword its limits, but no more.
func TestGoldenEvidenceKeepsItsVerdict(t *testing.T) {
	read := func(name string) []byte { return must(os.ReadFile("../sml/testdata/v1-anchored/" + name)) }
	var want validator.Verdict
	decoder := json.NewDecoder(bytes.NewReader(read("verdict.json")))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&want); err != nil || !want.OK || want.Assurance != sml.Anchored {
		t.Fatalf("got %+v, %v", want, err)
	}
	for name, state := range map[string]*validator.State{"evidence.json": nil, "increment.json": must(validator.ParseState(read("state.json")))} {
		got := audit(t, must(sml.ParseEvidence(read(name))), validator.Options{
			Key: must(validator.ParseKey(read("key.pem"))), Nonce: []byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, State: state,
		})
		if got.State, got.Limits, want.Excused = nil, want.Limits, []validator.File{}; !reflect.DeepEqual(*got, want) {
			t.Errorf("%s: got\n%+v, want\n%+v", name, *got, want)
		}
	}
}

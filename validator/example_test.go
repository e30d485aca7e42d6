package validator_test

import (
	"context"
	"fmt"

	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/validator"
)

func Example() {
	// A real machine is a *client.Client, and its key comes from ParseKey.
	good := evidencetest.Files(0, 40)
	host := running(append(good, evidencetest.File("/tmp/intruder", "unknown"))...)
	rules, err := validator.NewRules(validator.Wanted{Reference: referenceOf(good)})
	if err != nil {
		panic(err)
	}

	verdict, err := validator.Attest(context.Background(), host, validator.Options{Key: host.Key.Public(), Rules: rules})
	if err != nil {
		panic(err)
	}
	fmt.Println(verdict.OK, verdict.Faults[0].Name, verdict.Faults[0].Reason)
	// Output: false /tmp/intruder new
}

func ExampleAudit() {
	// Evidence usually comes from sml.ParseEvidence, and the key from ParseKey.
	host := machine()
	nonce := []byte("never used before")
	evidence := host.Evidence(nonce)
	evidence.Measurements[7][20] ^= 1

	verdict, err := validator.Audit(evidence, validator.Options{Key: host.Key.Public(), Nonce: nonce})
	if err != nil {
		panic(err)
	}
	fmt.Println(verdict.OK, *verdict.Tamper[0].Range, verdict.Tamper[0].Detail)
	// Output: false {7 8} the measurement was altered
}

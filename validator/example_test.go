package validator_test

import (
	"fmt"

	"example.com/dendro/validator"
)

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

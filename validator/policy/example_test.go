package policy_test

import (
	"crypto/sha256"
	"fmt"
	"log"

	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

func Example() {
	p, err := policy.Parse(fmt.Appendf(nil, "%x  /usr/bin/tool\n", sha256.Sum256([]byte("good"))), nil)
	if err != nil {
		log.Fatal(err)
	}
	rules, err := validator.NewRules(validator.Wanted{Policy: p})
	if err != nil {
		log.Fatal(err)
	}

	// The same rules serve for validator.Attest. Here they judge a log of one record.
	digest := sha256.Sum256([]byte("altered"))
	record := imalog.NewRecord("sha256", digest[:], "/usr/bin/tool")
	verdict, err := validator.Replay([]imalog.Entry{{Record: record}}, validator.ReplayOptions{Rules: rules})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(verdict.Faults[0].Name, verdict.Faults[0].Reason)
	// Output: /usr/bin/tool changed
}

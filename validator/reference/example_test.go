package reference_test

import (
	"crypto/sha256"
	"fmt"
	"log"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
	"example.com/dendro/validator/reference"
)

func Example() {
	digest := sha256.Sum256([]byte("content"))
	sshd := imalog.NewRecord("sha256", digest[:], "/usr/sbin/sshd")
	good, err := reference.Build([]sml.Item{sml.RecordItem(sshd)}, nil)
	if err != nil {
		log.Fatal(err)
	}
	rules, err := validator.NewRules(validator.Wanted{Reference: good})
	if err != nil {
		log.Fatal(err)
	}

	// The same rules serve for validator.Attest. Here they judge a log of two records.
	entries := []imalog.Entry{{Record: sshd}, {Record: imalog.NewRecord("sha256", digest[:], "/tmp/copy")}}
	verdict, err := validator.Replay(entries, validator.ReplayOptions{Rules: rules})
	if err != nil {
		log.Fatal(err)
	}
	for _, fault := range verdict.Faults {
		fmt.Println(fault.Name, fault.Reason)
	}
	// Output: /tmp/copy new
}

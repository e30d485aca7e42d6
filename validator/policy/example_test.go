package policy_test

import (
	"crypto/sha256"
	"fmt"
	"log"

	"example.com/dendro/sml"
	"example.com/dendro/validator/policy"
)

func Example() {
	p, err := policy.Parse(fmt.Appendf(nil, "%x  /usr/bin/tool\n", sha256.Sum256([]byte("good"))), nil)
	if err != nil {
		log.Fatal(err)
	}
	judge := p.NewJudge()
	for _, content := range []string{"good", "altered"} {
		digest := sha256.Sum256([]byte(content))
		item := sml.Item{Class: sml.ClassFile, Algorithm: "sha256", Digest: digest[:], Name: []byte("/usr/bin/tool")}
		outcome, err := judge.Judge(item, nil, nil)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(outcome, outcome.Passes())
	}
	// Output:
	// listed true
	// changed false
}

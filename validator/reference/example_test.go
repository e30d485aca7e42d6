package reference_test

import (
	"fmt"
	"log"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/reference"
)

func Example() {
	sshd := sml.Item{Class: sml.ClassFile, Algorithm: "sha256", Digest: make([]byte, 32), Name: []byte("/usr/sbin/sshd")}
	good, err := reference.Build([]sml.Item{sshd}, []string{"/var/log/"})
	if err != nil {
		log.Fatal(err)
	}
	_, _, known, err := treebuilder.Find(good, sml.DigestPrefix(sshd.Algorithm, sshd.Digest))
	fmt.Println(good.Len(), known, err)
	// Output: 1 true <nil>
}

package imalog_test

import (
	"crypto"
	"encoding/hex"
	"fmt"
	"log"
	"os"

	"example.com/dendro/sml/imalog"
)

func Example() {
	content, err := os.ReadFile("../../testdata/ima/boot-a/binary_runtime_measurements")
	if err != nil {
		log.Fatal(err)
	}
	entries, err := imalog.Parse(content)
	if err != nil {
		log.Fatal(err)
	}
	fields, err := entries[0].Fields()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s %s %q\n", entries[0].Template, fields.Algorithm, fields.Name)

	// The value of PCR 10, from a quote whose signature has been checked.
	pcr10, _ := hex.DecodeString("c3e68d2907087cc827e6874f47dbe5a7df783835e0a322be87a02662131660e2")
	if n, ok := imalog.Match(entries, crypto.SHA256, 10, pcr10); ok {
		fmt.Printf("PCR 10 covers %d of %d records\n", n, len(entries))
	}
	// Output:
	// ima-sig sha256 "boot_aggregate"
	// PCR 10 covers 480 of 480 records
}

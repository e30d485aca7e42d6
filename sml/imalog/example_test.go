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

// A Decoder follows a log that grows. A piece may end anywhere.
func ExampleDecoder() {
	content, err := os.ReadFile("../../testdata/ima/boot-a/binary_runtime_measurements")
	if err != nil {
		log.Fatal(err)
	}
	var decoder imalog.Decoder
	for _, piece := range [][]byte{content[:50], content[50:150]} {
		if _, err := decoder.Write(piece); err != nil {
			log.Fatal(err)
		}
		fmt.Println("wrote", len(piece), "bytes")
		for {
			entry, ok, err := decoder.Next()
			if err != nil {
				log.Fatal(err)
			} else if !ok {
				break // The rest of the record has yet to come.
			}
			fmt.Println("a record for PCR", entry.PCR)
		}
	}
	// Output:
	// wrote 50 bytes
	// wrote 100 bytes
	// a record for PCR 10
}

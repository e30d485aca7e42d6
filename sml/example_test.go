package sml_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// This lists what has been measured. On a real machine the folder is
// sml.DefaultDir.
func Example() {
	r, err := sml.OpenReader("testdata/v1")
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()
	for {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			break // To follow the log, call r.Refresh later and go on.
		} else if err != nil {
			log.Fatal(err)
		}
		if notice, err := m.Notice(); err == nil {
			fmt.Println("notice", notice.Text)
		} else if item, err := m.Item(); err == nil {
			fmt.Println(item.Class, sml.Text(item.Name))
		} else {
			log.Fatal(err)
		}
	}
	// Output:
	// file boot_aggregate
	// file /init
	// file /tmp/\x1b[2J\xff
	// violation /var/log/busy
	// notice epoch 1 ended: the machine slept, which clears the registers
}

// The stored nodes give the root that the log had at any size.
func ExampleReader_ReadNode() {
	r, err := sml.OpenReader("testdata/v1")
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()
	root, err := treebuilder.SubtreeHash(r, 0, 3)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(root)
	// Output: b1c330c678b85ccbc18ab8fe1fb7c6aa5421ba38f5c5ae0dc1894de20daad7cc
}

// Replaying the steps of evidence gives the values that the registers must have.
func ExampleForest_Next() {
	data, err := os.ReadFile("testdata/v1/evidence.json")
	if err != nil {
		log.Fatal(err)
	}
	evidence, err := sml.ParseEvidence(data)
	if err != nil {
		log.Fatal(err)
	}
	var forest sml.Forest
	for _, step := range evidence.Steps {
		if forest, _, err = forest.Next(step, nil); err != nil {
			log.Fatal(err)
		}
	}
	for k, pcr := range forest.Begin.PCRs {
		fmt.Printf("PCR %d: %.16s\n", pcr, forest.Values[k])
	}
	// Output:
	// PCR 16: 0000000000000000
	// PCR 23: e6a82f314e5d1fb5
}

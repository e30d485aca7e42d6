package ima_test

import (
	"fmt"
	"log"

	"example.com/dendro/collector/ima"
	"example.com/dendro/sml/imalog"
)

func Example() {
	l, err := ima.Open("../../testdata/ima/boot-a/binary_runtime_measurements") // or ima.DefaultPath
	if err != nil {
		log.Panic(err)
	}
	defer l.Close()
	for range 2 {
		n := 0
		if err := l.Read(func(imalog.Record) error { n++; return nil }); err != nil {
			log.Panic(err)
		}
		fmt.Println(n, "new records")
	}
	// Output:
	// 480 new records
	// 0 new records
}

//go:build linux

package exec_test

import (
	"context"
	"fmt"
	"log"

	"example.com/dendro/collector/exec"
	"example.com/dendro/sml"
)

// This needs CAP_BPF and CAP_PERFMON.
func Example() {
	c, err := exec.Start(exec.Options{Mode: exec.Auto, Buffer: exec.DefaultBuffer}, func(m sml.Measurement) {
		if e, err := m.Exec(); err == nil {
			fmt.Printf("%x %s\n", e.Digest, e.Name)
		}
	})
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()
	c.Sync(context.Background()) // All that has run so far is now printed.
}

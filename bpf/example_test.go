//go:build linux

package bpf_test

import (
	"fmt"
	"log"

	"example.com/dendro/bpf"
)

// This needs CAP_BPF, CAP_PERFMON and BPF LSM.
func Example() {
	programs, err := bpf.AttachLSM(1 << 20)
	if err != nil {
		log.Panic(err)
	}
	defer programs.Close()
	record, err := programs.Events.Read()
	if err != nil {
		log.Panic(err)
	}
	if event, err := bpf.ParseEvent(record.RawSample); err == nil {
		fmt.Printf("%s:%x %q\n", event.Algorithm, event.Digest, event.Name)
	}
}

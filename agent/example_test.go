//go:build linux

package agent_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"example.com/dendro/agent"
	"example.com/dendro/internal/tpm/swtpm"
)

func Example() {
	dir, err := os.MkdirTemp("", "dendro")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)
	tpm, err := swtpm.Start(dir) // On a real machine, keep the defaults.
	if err != nil {
		log.Panic(err)
	}
	defer tpm.Close()

	config := agent.DefaultConfig()
	config.TPM, config.IMALog, config.Exec = "unix:"+tpm.Socket, "", "off"
	config.RunDir, config.StateDir = filepath.Join(dir, "run"), filepath.Join(dir, "state")
	a, err := agent.Open(config)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("registers:", a.Status().PCRs)

	ctx, stop := context.WithCancel(context.Background())
	stop() // A daemon does this on SIGTERM.
	fmt.Println(a.Run(ctx))
	// Output:
	// registers: [16 23]
	// <nil>
}

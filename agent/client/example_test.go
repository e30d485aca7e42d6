//go:build linux

package client_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"

	"example.com/dendro/agent"
	"example.com/dendro/agent/client"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func Example() {
	dir, stop := startDaemon() // On an installed machine, dir is sml.DefaultDir.
	defer stop()

	ctx := context.Background()
	daemon := client.New(dir)
	defer daemon.Close()
	pem, err := daemon.Key(ctx)
	check(err)
	key, err := validator.ParseKey(pem)
	check(err)

	nonce := make([]byte, 32)
	rand.Read(nonce)
	evidence, err := daemon.Quote(ctx, sml.QuoteRequest{Nonce: nonce})
	check(err)
	verdict, err := validator.Audit(evidence, validator.Options{Key: key, Nonce: nonce})
	check(err)
	fmt.Println(verdict.OK, verdict.Assurance)
	// Output: true open
}

func startDaemon() (dir string, stop func()) {
	dir, err := os.MkdirTemp("", "dendro")
	check(err)
	chip, err := swtpm.Start(dir)
	check(err)
	daemon, err := agent.Open(agent.Config{TPM: chip.Config(0).Path, RunDir: dir})
	check(err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- daemon.Run(ctx) }()
	return dir, func() {
		cancel()
		check(<-done)
		check(chip.Close())
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

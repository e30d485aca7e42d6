// Command dendro-fleet attests many machines all the time, and says so when a verdict changes.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"example.com/dendro/fleet"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second interrupt ends the process at once.
	os.Exit(fleet.Main(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

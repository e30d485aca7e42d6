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
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second interrupt ends the process at once. A second SIGTERM does not, since timeout(1)
	// sends one to the process and one to its group, and verdicts may still wait to be recorded.
	context.AfterFunc(ctx, func() { signal.Reset(os.Interrupt) })
	os.Exit(fleet.Main(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

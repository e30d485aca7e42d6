package fleet

import (
	"context"
	"fmt"
	"log/slog"
	"os/signal"
	"syscall"
	"time"

	"example.com/dendro/fleet/internal/demo"
	"example.com/dendro/sml"
)

type demoCmd struct {
	Port       uint16        `placeholder:"N" help:"Listen on this port of loopback (default: any that is free)."`
	StrayAfter time.Duration `default:"20s" placeholder:"DURATION" help:"Let one host go bad after this time (default: ${default})."`
}

func (*demoCmd) Help() string {
	return `Starts the service and four real agents, each with a software TPM and a recorded boot. It prints the
page's address and a token, and then one host runs a program that it should not. It needs Linux and
swtpm but not root. It runs until it is interrupted, and leaves nothing behind.

Example:

	dendro-fleet demo --port 8470`
}

func (cmd *demoCmd) Run(c *console) error {
	// Neither a terminal or a pipe that closes, nor a second interrupt, may cut the cleaning short.
	ctx, stop := signal.NotifyContext(c.ctx, syscall.SIGHUP, syscall.SIGPIPE, syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	log := slog.New(slog.NewTextHandler(c.stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	return demo.Run(ctx, demo.Config{
		StrayAfter: cmd.StrayAfter, Out: c.stdout,
		Serve: func(ctx context.Context, files demo.Files, ready func(string)) error {
			// Not through the parser, which would take a real fleet's webhook from the environment.
			server := serveCmd{DB: files.Database, TokenFile: files.Token, Interval: 10 * time.Second, KeepDays: 1, KeepChanges: 100}
			server.Listen, server.Reference, server.Require = fmt.Sprint("127.0.0.1:", cmd.Port), files.Reference, string(sml.Open)
			inner := *c
			inner.ctx = ctx
			return server.serve(&inner, log, ready)
		},
	})
}

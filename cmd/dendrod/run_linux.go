package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"example.com/dendro/agent"
	"example.com/dendro/internal/config"
	"example.com/dendro/internal/version"
)

func run(args []string) error {
	settings, err := config.Load(args, config.DefaultFile, os.Stdout)
	if errors.Is(err, config.ErrAnswered) {
		return nil
	} else if err != nil {
		return err
	}
	logger := slog.New(slog.NewTextHandler(os.Stderr, nil))
	settings.Logger = logger

	// A signal during start-up waits for it, so that everything is closed in order.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// Measuring goes on when whatever reads stderr has gone.
	signal.Ignore(syscall.SIGPIPE)

	a, err := agent.Open(settings)
	if err != nil {
		return err
	}
	logger.Info("started", "version", version.String(), "tpm", settings.TPM, "pcrs", a.Status().PCRs, "run_dir", settings.RunDir)
	if err := a.Run(ctx); err != nil {
		return err
	}
	logger.Info("stopped")
	return nil
}

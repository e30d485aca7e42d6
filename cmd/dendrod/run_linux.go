package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"example.com/dendro/agent"
	"example.com/dendro/internal/daemon/config"
	"example.com/dendro/internal/daemon/metrics"
	"example.com/dendro/internal/version"
	"example.com/dendro/systemd"
)

// credential returns the path of a credential that systemd has passed, or "".
func credential(name string) string {
	dir := os.Getenv("CREDENTIALS_DIRECTORY")
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); dir == "" || errors.Is(err, os.ErrNotExist) {
		return ""
	}
	return path
}

func run(args []string) error {
	refuseHugePages()
	settings, err := config.Load(args, config.DefaultFile, os.Stdout)
	if errors.Is(err, config.ErrAnswered) {
		return nil
	} else if err != nil {
		return err
	}
	if settings.EndorsementPasswordFile == "" {
		settings.EndorsementPasswordFile = credential("endorsement-password")
	}
	logger := systemd.Logger()
	settings.Logger, settings.Metrics = logger, metrics.Handler
	if settings.Listener, err = systemd.Listener(); err != nil {
		return err
	}
	if settings.Beat, err = systemd.Watchdog(); err != nil {
		return err
	}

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
	go systemd.Report(ctx, func() string { return statusLine(a.Status()) })
	go releaseWhenIdle(ctx)
	if err := a.Run(ctx); err != nil {
		return err
	}
	logger.Info("stopped")
	return nil
}

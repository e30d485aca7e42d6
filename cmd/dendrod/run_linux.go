package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/agent"
	"example.com/dendro/collector/exec"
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

func attachOnly(c agent.Config) error {
	if c.PinDir == "" {
		return errors.New("--attach-only needs DENDRO_PIN_DIR to name a folder on a BPF file system")
	}
	return exec.Attach(exec.Options{Mode: c.Exec, Buffer: c.ExecBuffer, Scripts: c.Scripts, PinDir: c.PinDir})
}

// udevPatience bounds the wait for the TPM's device.
const udevPatience = 90 * time.Second

// awaitDevice waits while the device is root's alone, as it is until udev has
// given it to the group tss. Opening it reports any trouble.
func awaitDevice(path string) {
	for deadline := time.Now().Add(udevPatience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if err := unix.Access(path, unix.W_OK); !errors.Is(err, unix.EACCES) {
			return
		}
	}
}

func run(args []string) error {
	refuseHugePages()
	settings, err := config.Load(args, config.DefaultFile, os.Stdout)
	// Only the units set this, so a daemon that is run by hand neither takes the
	// service's events nor leaves anything attached.
	settings.PinDir = os.Getenv("DENDRO_PIN_DIR")
	if errors.Is(err, config.ErrAnswered) {
		return nil
	} else if errors.Is(err, config.ErrAttachOnly) {
		return attachOnly(settings)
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

	if os.Getenv("NOTIFY_SOCKET") != "" {
		awaitDevice(settings.TPM)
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

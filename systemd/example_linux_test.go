package systemd_test

import (
	"context"
	"os/signal"
	"syscall"

	"example.com/dendro/systemd"
)

func Example() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	systemd.Logger().Info("started")
	go systemd.Report(ctx, func() string { return "Waiting for work" })
	<-ctx.Done()
}

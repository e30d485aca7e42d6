package systemd_test

import (
	"context"
	"fmt"
	"log"

	"example.com/dendro/systemd"
)

// Outside systemd there is no socket to take over, and nobody to report to.
func Example() {
	listener, err := systemd.Listener()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("socket from systemd:", listener != nil)

	ctx, stop := context.WithCancel(context.Background())
	stop() // A daemon stops on a signal. Until then, Report keeps its status current.
	systemd.Report(ctx, func() string { return "Waiting for work" })
	// Output: socket from systemd: false
}

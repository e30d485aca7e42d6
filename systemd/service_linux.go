package systemd

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/coreos/go-systemd/v22/daemon"
)

// statusInterval is how stale the line in `systemctl status` can be.
const statusInterval = 2 * time.Second

// Listener returns the socket that systemd passed, or nil if it passed none.
func Listener() (net.Listener, error) {
	files := activation.Files(true)
	if len(files) == 0 {
		return nil, nil
	} else if len(files) > 1 {
		return nil, fmt.Errorf("systemd passed %d sockets; dendro.socket must have one ListenStream", len(files))
	}
	defer files[0].Close()
	listener, err := net.FileListener(files[0])
	if err != nil {
		return nil, fmt.Errorf("cannot listen on the socket from systemd: %w", err)
	}
	// A file's mode is all that keeps others from the log.
	if addr, ok := listener.Addr().(*net.UnixAddr); !ok || addr.Net != "unix" || addr.Name == "" || addr.Name[0] == '@' {
		listener.Close()
		return nil, fmt.Errorf("systemd passed the socket %s, which anyone could reach; ListenStream must be a path", listener.Addr())
	}
	return listener, nil
}

// Watchdog returns a function for one goroutine to call while it makes
// progress, as often as it likes. It is nil if systemd keeps no watchdog.
func Watchdog() (func(), error) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil || limit == 0 {
		return nil, err
	}
	var fed time.Time
	return func() {
		if time.Since(fed) >= limit/4 {
			fed = time.Now()
			notify(daemon.SdNotifyWatchdog)
		}
	}, nil
}

// Report says that the daemon is ready, keeps its status line current until
// ctx ends, and then says that it is stopping. Only the first line of a status
// is sent, since systemd would take a second as a command.
func Report(ctx context.Context, status func() string) {
	statusLine := func() string {
		first, _, _ := strings.Cut(status(), "\n")
		return first
	}
	shown := statusLine()
	if !notify(daemon.SdNotifyReady + "\nSTATUS=" + shown) {
		return
	}
	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			notify(daemon.SdNotifyStopping + "\nSTATUS=")
			return
		case <-ticker.C:
		}
		if line := statusLine(); line != shown && notify("STATUS="+line) {
			shown = line
		}
	}
}

// notify drops an error: systemd acts on a message that it misses, and the daemon cannot.
func notify(state string) bool {
	sent, _ := daemon.SdNotify(false, state)
	return sent
}

package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
)

// wantMetrics scrapes the socket, and requires each of these lines.
func (r *rig) wantMetrics(lines ...string) {
	r.Helper()
	scraper := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(r.config.RunDir, rundir.Socket))
		},
	}}
	response, err := scraper.Get("http://dendro/metrics")
	r.must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	r.must(err)
	if problems, err := promlint.New(strings.NewReader(string(body))).Lint(); err != nil || len(problems) > 0 {
		r.Errorf("promlint: %v, %v", problems, err)
	}
	for _, line := range lines {
		if !strings.Contains(string(body), "\n"+line+"\n") {
			r.Fatalf("no line %q in\n%s", line, body)
		}
	}
}

func TestMetricsFollowTheStatus(t *testing.T) {
	r := newRig(t)
	var gone atomic.Bool
	r.config.inject = func(point string) error {
		if gone.Load() && strings.HasPrefix(point, "tpm") {
			return errors.New("the TPM is gone")
		}
		return nil
	}
	r.measure(r.boot[1:5]...)
	r.start()
	s := r.settled(5)
	r.wantMetrics("dendro_measurements_total 5", "dendro_waiting_measurements 0", "dendro_notices_total 0",
		fmt.Sprint("dendro_checkpoints_total ", s.Checkpoints), fmt.Sprint("dendro_tpm_extends_total ", s.TPMExtends),
		"dendro_epoch 1", "dendro_registers 2", "dendro_trouble 0", `dendro_phase{phase="tree"} 1`, `dendro_exec_mode{mode="off"} 1`,
		`dendro_assurance{level="open"} 1`, `dendro_assurance{level="anchored"} 0`, "# TYPE process_resident_memory_bytes gauge")

	gone.Store(true)
	r.measure(r.boot[5])
	r.until(func(s sml.Status) bool { return s.Trouble != "" })
	r.wantMetrics("dendro_measurements_total 6", "dendro_trouble 1")
}

func TestScrapeSendsNoTPMCommand(t *testing.T) {
	r := newRig(t)
	var commands atomic.Int64
	r.config.inject = func(point string) error {
		if strings.HasPrefix(point, "tpm") {
			commands.Add(1)
		}
		return nil
	}
	// Only the server runs, so that any command is the scrape's.
	a, err := Open(r.config)
	r.must(err)
	server := newServer(t.Context(), a.routes(), a.config.Logger)
	go func() { _ = server.Serve(a.listener) }()
	defer func() { r.must(errors.Join(server.Close(), a.stopExec(), a.close())) }()
	before := commands.Load()
	r.wantMetrics("dendro_measurements_total 1")
	if sent := commands.Load() - before; before == 0 || sent != 0 {
		t.Errorf("starting sent %d commands, and the scrape %d", before, sent)
	}
}

// Package metrics serves the daemon's status to Prometheus. It is apart from the
// agent, so that `dendro` need not load the library at each start.
package metrics

import (
	"net/http"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"example.com/dendro/collector/exec"
	"example.com/dendro/internal/version"
	"example.com/dendro/sml"
)

// Handler asks for the status at each scrape. A daemon that nobody scrapes
// builds no registry, and none holds a compressor's buffers for a local socket.
func Handler(status func() sml.Status) http.Handler {
	handler := sync.OnceValue(func() http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(
			prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { collectStatus(out, status()) }),
			collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		)
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler().ServeHTTP(w, r) })
}

// collectStatus takes one status, so that the figures of a scrape agree.
func collectStatus(out chan<- prometheus.Metric, s sml.Status) {
	send := func(kind prometheus.ValueType, name, help string, value uint64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("dendro_"+name, help, nil, labels), kind, float64(value))
	}
	counter := func(name, help string, value uint64) { send(prometheus.CounterValue, name, help, value, nil) }
	gauge := func(name, help string, value uint64) { send(prometheus.GaugeValue, name, help, value, nil) }
	// Every state has a series, so that an alert need not look for an absent one.
	state := func(name, help, label, current string, states ...string) {
		for _, state := range states {
			send(prometheus.GaugeValue, name, help, oneIf(state == current), prometheus.Labels{label: state})
		}
	}

	send(prometheus.GaugeValue, "build_info", "Always 1; the label is the daemon's version.", 1, prometheus.Labels{"version": version.String()})
	counter("measurements_total", "Measurements in this boot's log.", s.Measurements)
	counter("notices_total", "Notices in this boot's log.", s.Notices)
	counter("checkpoints_total", "Checkpoints, as dendro status counts them.", s.Checkpoints)
	counter("tpm_extends_total", "TPM extends, as dendro status counts them.", s.TPMExtends)
	gauge("waiting_measurements", "Measurements that no checkpoint covers yet.", s.Waiting)
	gauge("epoch", "The number of the current epoch in this boot.", uint64(s.Epoch))
	gauge("registers", "PCRs in use as registers.", uint64(len(s.PCRs)))
	gauge("trouble", "1 while checkpoints do not reach the TPM, or the log is full.", oneIf(s.Trouble != ""))
	state("assurance", "1 for the level that the daemon claims. Only a verdict proves one.", "level",
		string(s.Assurance), string(sml.Open), string(sml.Sealed), string(sml.Anchored))
	state("phase", "1 for the phase of the register forest.", "phase", s.Phase, "tree", "linear")
	state("exec_mode", "1 for the way in which executions are measured.", "mode", s.ExecMode, exec.LSM, exec.Tracepoint, exec.Off)
}

func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}

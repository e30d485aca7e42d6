// Package metrics serves the fleet's figures to Prometheus. No label names a
// host, so their number does not grow with the fleet.
package metrics

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"example.com/dendro/fleet/internal/alert"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/watch"
	"example.com/dendro/internal/version"
)

// patience is less than Prometheus's, so that a scrape can say that the database hangs.
const patience = 5 * time.Second

// Config names the sources of the figures. Only Store is needed.
type Config struct {
	Store  *store.Store
	Watch  func() watch.Stats
	Alerts *alert.Sender
	Log    *slog.Logger
}

// Handler serves the metrics. It checks no token.
func Handler(c Config) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{c}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

type collector struct{ Config }

// Describe names nothing, since the metrics of a database that is down are left out.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	out := sink(metrics)
	out.gauge("build_info", "Always 1, with the version as a label.", 1, "version", version.String())
	up := int64(1)
	if err := out.database(ctx, c.Store); err != nil {
		up = 0
		if c.Log != nil {
			c.Log.Warn("the metrics lack the database's figures", "error", err)
		}
	}
	out.gauge("database_up", "Whether the database answered this scrape.", up)
	if c.Watch != nil {
		out.server(c.Watch())
	}
	if c.Alerts != nil {
		for _, s := range c.Alerts.Stats(ctx) {
			out.webhook(s)
		}
	}
}

type sink chan<- prometheus.Metric

// database sends nothing that it could not read: zero bad hosts would pass for good news.
func (out sink) database(ctx context.Context, s *store.Store) error {
	counts, err := s.Counts(ctx)
	if err != nil {
		return err
	}
	for state, n := range map[store.State]int{store.Good: counts.Good, store.Bad: counts.Bad, store.Silent: counts.Silent} {
		out.gauge("hosts", "The hosts of the whole fleet, by state.", int64(n), "state", string(state))
	}
	out.gauge("faults", "The faults that are present on a host, or not acknowledged.", int64(counts.Faults))
	out.gauge("faults_unacknowledged", "The faults that nobody has acknowledged.", int64(counts.Unacknowledged))
	out.gauge("join_requests", "The hosts that wait to join.", int64(counts.Joins))
	size, err := s.Size(ctx)
	if err != nil {
		return err
	}
	out.gauge("database_bytes", "The size of the database.", size)
	return nil
}

func (out sink) server(s watch.Stats) {
	out.gauge("server_hosts", "The hosts that this server attests.", s.Hosts)
	out.gauge("server_connections", "The hosts to which this server has an open stream.", s.Connected)
	out.gauge("attestations_waiting", "The attestations that are due and wait for their turn.", s.Waiting)
	out.gauge("verdicts_unrecorded", "The verdicts that wait for the database.", s.Unrecorded)
	out.counter("verdicts_total", "The verdicts that this server has reached.", s.Verdicts)
	out.counter("verdicts_recorded_total", "The verdicts that brought something new to record.", s.Changes)
	out.counter("attestation_failures_total", "The attestations that gave no verdict.", s.Failures)
	out.counter("hints_total", "The checkpoints that agents have reported.", s.Hints)
	out.counter("peers_refused_total", "The peers that dialled in and did not prove a host's key.", s.Refused)
}

func (out sink) webhook(s alert.Stats) {
	out.counter("webhook_deliveries_total", "The alerts that a webhook took from this server.", s.Delivered, "webhook", s.Name)
	out.counter("webhook_failures_total", "This server's tries that a webhook did not take.", s.Failed, "webhook", s.Name)
	if s.Backlog == nil {
		return
	}
	var age time.Duration
	if s.Backlog.Count > 0 {
		age = max(time.Since(s.Backlog.Oldest), 0)
	}
	out.gauge("webhook_backlog", "The alerts that wait for a webhook.", int64(s.Backlog.Count), "webhook", s.Name)
	out.gauge("webhook_backlog_age_seconds", "How long the oldest of them has waited.", int64(age/time.Second), "webhook", s.Name)
}

func (out sink) gauge(name, help string, value int64, label ...string) {
	out.send(prometheus.GaugeValue, name, help, value, label)
}

func (out sink) counter(name, help string, value int64, label ...string) {
	out.send(prometheus.CounterValue, name, help, value, label)
}

// send takes no label, or the name and the value of one.
func (out sink) send(kind prometheus.ValueType, name, help string, value int64, label []string) {
	half := len(label) / 2
	desc := prometheus.NewDesc("dendro_fleet_"+name, help, label[:half], nil)
	metric, err := prometheus.NewConstMetric(desc, kind, float64(value), label[half:]...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	out <- metric
}

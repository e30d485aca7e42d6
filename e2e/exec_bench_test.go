//go:build e2e && linux

package e2e

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"example.com/dendro/e2e/guest"
)

// BenchmarkRepeatedExec gives what the collector adds to running /usr/bin/true
// again, which is one exec and three executable mappings. A round times it with
// the collector on and off, in alternating order, and counts as one operation.
// The noise is two standard errors of the mean over the rounds.
func BenchmarkRepeatedExec(b *testing.B) {
	const execs = 300
	for _, kernel := range guest.Kernels() {
		for _, s := range []setup{{name: "ima", commandLine: "ima_policy=tcb"}, {name: "no-policy"}} {
			b.Run(kernel+"/"+s.name, func(b *testing.B) {
				m := boot(b, guest.Options{Kernel: kernel, CommandLine: s.commandLine})
				m.copyDendro(b)
				cost := func(mode string) float64 {
					m.Run(b, "rm", "-rf", "/run/dendro")
					defer m.startDaemon(b, "--exec", mode).stop(b)
					m.repeat(b, 10, "/usr/bin/true")
					m.Shell(b, "dendro quote --nonce 00 >/dev/null") // Waits for first-time work.
					nanoseconds, _ := m.repeat(b, execs, "/usr/bin/true")
					return float64(nanoseconds) / execs
				}
				var on, off, percent []float64
				for round := 0; b.Loop(); round++ {
					if round%2 == 0 {
						on, off = append(on, cost("lsm")), append(off, cost("off"))
					} else {
						off, on = append(off, cost("off")), append(on, cost("lsm"))
					}
					percent = append(percent, 100*(on[round]/off[round]-1))
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(mean(off)/1000, "off-µs/exec")
				b.ReportMetric(mean(on)/1000, "on-µs/exec")
				b.ReportMetric(mean(percent), "%-more")
				b.ReportMetric(2*standardError(percent), "%-noise")
				b.ReportMetric(m.timeInPrograms(b, execs)/1000, "bpf-µs/exec")
			})
		}
	}
}

// timeInPrograms returns the nanoseconds per exec that the kernel counts in the
// eBPF programs. It is far less noisy than a difference of two timings, but
// leaves out the cost of entering them.
func (m *machine) timeInPrograms(b *testing.B, execs int) float64 {
	m.Run(b, "rm", "-rf", "/run/dendro")
	d := m.startDaemon(b, "--exec", "lsm")
	m.repeat(b, 10, "/usr/bin/true")
	const stats = "/proc/sys/kernel/bpf_stats_enabled"
	m.Put(b, stats, 0o644, []byte("1"))
	m.repeat(b, execs, "/usr/bin/true")
	m.Put(b, stats, 0o644, []byte("0"))
	// A descriptor may close before cat reaches it, which must not fail the script.
	total := 0.0
	for _, field := range strings.Fields(m.Shell(b, `cat /proc/$1/fdinfo/* | sed -n 's/^run_time_ns://p'`, decimal(d.PID))) {
		nanoseconds, err := strconv.ParseFloat(field, 64)
		check(b, err)
		total += nanoseconds
	}
	return total / float64(execs)
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

func standardError(values []float64) float64 {
	centre, n, squares := mean(values), float64(len(values)), 0.0
	for _, v := range values {
		squares += (v - centre) * (v - centre)
	}
	return math.Sqrt(squares / (n - 1) / n)
}

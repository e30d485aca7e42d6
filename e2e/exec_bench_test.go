//go:build e2e && linux

package e2e

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

// timedExecs is the number of runs in one timing.
const timedExecs = 100

// BenchmarkRepeatedExec gives what the daemon adds to running /usr/bin/true
// again, which is one exec and three executable mappings. A round starts the
// daemon, takes the median run, and compares it with the medians without a daemon
// just before and after. The noise is two standard errors of the mean over the rounds.
func BenchmarkRepeatedExec(b *testing.B) {
	for _, kernel := range guest.Kernels() {
		for _, s := range []setup{{name: "ima", commandLine: "ima_policy=tcb"}, {name: "no-policy"}} {
			b.Run(kernel+"/"+s.name, func(b *testing.B) {
				m := boot(b, guest.Options{Kernel: kernel, CommandLine: s.commandLine})
				m.copyDendro(b)
				var on, off, percent []float64
				var inPrograms float64
				before := m.medianExec(b)
				for b.Loop() {
					m.Run(b, "rm", "-rf", "/run/dendro")
					d := m.startDaemon(b, "--exec", "lsm", "--seal-after", "never")
					with := m.medianExec(b)
					if len(on) == 0 {
						inPrograms = m.timeInPrograms(b, d)
					}
					d.stop(b)
					after := m.medianExec(b)
					without := (before + after) / 2
					on, off, percent = append(on, with), append(off, without), append(percent, 100*(with/without-1))
					before = after
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(mean(off)/1000, "off-µs/exec")
				b.ReportMetric(mean(on)/1000, "on-µs/exec")
				b.ReportMetric(mean(percent), "%-more")
				b.ReportMetric(2*standardError(percent), "%-noise")
				b.ReportMetric(inPrograms/1000, "bpf-µs/exec")
			})
		}
	}
}

// medianExec returns nanoseconds. A median leaves out the work of the first run.
func (m *machine) medianExec(b *testing.B) (median float64) {
	_, err := fmt.Sscan(m.Run(b, "actor", "repeat", decimal(timedExecs), "/usr/bin/true"), new(int), new(int), &median)
	check(b, err)
	return median
}

// timeInPrograms returns the nanoseconds per exec that the kernel counts in the
// eBPF programs. It is far less noisy than a difference of two timings, but
// leaves out the cost of entering them.
func (m *machine) timeInPrograms(b *testing.B, d *daemon) float64 {
	const stats = "/proc/sys/kernel/bpf_stats_enabled"
	m.Put(b, stats, 0o644, []byte("1"))
	m.repeat(b, timedExecs, "/usr/bin/true")
	m.Put(b, stats, 0o644, []byte("0"))
	// A descriptor may close before cat reaches it, which must not fail the script.
	total := 0.0
	for _, field := range strings.Fields(m.Shell(b, `cat /proc/$1/fdinfo/* | sed -n 's/^run_time_ns://p'`, decimal(d.PID))) {
		nanoseconds, err := strconv.ParseFloat(field, 64)
		check(b, err)
		total += nanoseconds
	}
	return total / timedExecs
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

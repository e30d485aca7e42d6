//go:build e2e && linux

package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
)

// idleness is what the service did and held while nothing new ran.
type idleness struct {
	// records is the length of the kernel's log, and walks counts reads of it.
	records, walks int
	// commands went to the TPM.
	commands int
	// resident and anonymous are in KiB.
	resident, anonymous int
	// cpu is that of the cheapest second, since a guest counts the host's other work as its own.
	cpu time.Duration
}

// watchIdle has the kernel count the commands that programs write to the TPM's
// device, and their reads of its log. A quote afterwards shows that it counts.
func (m *installed) watchIdle(t testing.TB, seconds int) (idle idleness) {
	t.Helper()
	// Whatever is new to the log costs a checkpoint, and IMA measures the counter's
	// file as root opens it. So all is opened, and has run once, before the count.
	out := m.Shell(t, `mount -t tracefs tracefs /sys/kernel/tracing
		cd /sys/kernel/tracing
		printf 'p:tpm tpm_common_write\np:log ima_measurements_start\n' >kprobe_events
		echo 1 >events/kprobes/enable
		exec 3<kprobe_profile 4<kprobe_profile 5<kprobe_profile
		count() { read -r _ tpm _; read -r _ log _; echo "$tpm $log"; }
		cpu() { sum=0; for f in /proc/$1/task/*/schedstat; do read -r ns _ <"$f"; sum=$((sum + ns)); done; }
		dendro status >/dev/null; sleep 3
		count <&3
		times= i=0; cpu "$1"
		while [ $((i += 1)) -le "$2" ]; do last=$sum; sleep 1; cpu "$1"; times="$times $((sum - last))"; done
		dendro status >/dev/null
		count <&4
		awk '/^(VmRSS|RssAnon):/ { print $2 }' "/proc/$1/status"
		cat /sys/kernel/security/ima/runtime_measurements_count
		new=$(mktemp -p /var/tmp); : <"$new"; rm "$new"
		dendro quote --nonce 00 >/dev/null
		count <&5
		echo $times
		echo 0 >events/kprobes/enable
		: >kprobe_events
		cd /; umount --lazy /sys/kernel/tracing`, m.property(t, "MainPID"), decimal(seconds))
	var before, after, quoted idleness
	values := []any{&before.commands, &before.walks, &after.commands, &after.walks, &idle.resident, &idle.anonymous, &idle.records, &quoted.commands, &quoted.walks}
	times := make([]time.Duration, seconds)
	for i := range times {
		values = append(values, &times[i])
	}
	_, err := fmt.Sscan(out, values...)
	check(t, err)
	if quoted.commands == after.commands || quoted.walks == after.walks {
		t.Fatalf("a new file and a quote did not move both counters:\n%s", out)
	}
	idle.commands, idle.walks, idle.cpu = after.commands-before.commands, after.walks-before.walks, slices.Min(times)
	return idle
}

func (m *installed) testIdle(t *testing.T) {
	idle := m.watchIdle(t, 5)
	if idle.commands > 0 || idle.walks > 0 {
		t.Errorf("while idle the TPM got %d commands and the kernel's log %d reads, want none", idle.commands, idle.walks)
	}
	t.Logf("the idle daemon has %.1f MiB resident, %.1f of them anonymous", float64(idle.resident)/1024, float64(idle.anonymous)/1024)
}

// BenchmarkIdle watches the service after its installation, and again with ten
// times the records in the kernel's log. bench reads its figures.
func BenchmarkIdle(b *testing.B) {
	const seconds = 11
	for b.Loop() {
		m := install(b, guest.Options{Kernel: "6.12", CommandLine: "ima_policy=tcb"})
		m.awaitLevel(b, sml.Anchored)
		small := m.watchIdle(b, seconds)
		m.Run(b, "actor", "read", "/var/tmp", decimal(9*small.records))
		large := m.watchIdle(b, seconds)
		for size, idle := range map[string]idleness{"small": small, "large": large} {
			b.ReportMetric(float64(idle.records), size+"-records")
			b.ReportMetric(float64(idle.walks), size+"-log-reads")
			b.ReportMetric(float64(idle.commands), size+"-tpm-commands")
			b.ReportMetric(float64(idle.resident), size+"-resident-KiB")
			b.ReportMetric(float64(idle.anonymous), size+"-anonymous-KiB")
			b.ReportMetric(float64(idle.cpu), size+"-cpu-ns/s")
		}
	}
}

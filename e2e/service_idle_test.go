//go:build e2e && linux

package e2e

import (
	"fmt"
	"testing"
)

// testIdle counts the commands that programs write to the TPM's device.
func (m *installed) testIdle(t *testing.T) {
	// Whatever is new to the log costs a checkpoint, and IMA measures the counter's
	// file as root opens it. So all is opened, and has run once, before the count.
	out := m.Shell(t, `mount -t tracefs tracefs /sys/kernel/tracing
		cd /sys/kernel/tracing
		echo 'p:tpm tpm_common_write' >kprobe_events
		echo 1 >events/kprobes/tpm/enable
		exec 3<kprobe_profile 4<kprobe_profile 5<kprobe_profile
		count() { read -r _ hits _; echo "$hits"; }
		dendro status >/dev/null; sleep 3
		count <&3
		sleep 5; dendro status >/dev/null
		count <&4
		awk '/^(VmRSS|RssAnon):/ { print $2 }' "/proc/$1/status"
		dendro quote --nonce 00 >/dev/null
		count <&5
		echo 0 >events/kprobes/tpm/enable`, m.property(t, "MainPID"))
	var before, idle, resident, anonymous, quoted int
	_, err := fmt.Sscan(out, &before, &idle, &resident, &anonymous, &quoted)
	check(t, err)
	if idle != before || quoted == idle {
		t.Errorf("the TPM got %d commands while idle and %d for a quote, want none and some", idle-before, quoted-idle)
	}
	t.Logf("the idle daemon has %.1f MiB resident, %.1f of them anonymous; the target is 25", float64(resident)/1024, float64(anonymous)/1024)
}

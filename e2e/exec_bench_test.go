//go:build e2e && linux

package e2e

import (
	"fmt"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

const (
	// counted instructions are a second on the guest's clock, in which each of the daemon's timers fires.
	counted = 1e9
	// maxExecCost is the percentage that the daemon may add to a repeated exec.
	maxExecCost = 3
)

// BenchmarkRepeatedExec counts the instructions that the daemon adds to running
// /usr/bin/true again, which is one exec and three executable mappings. The
// mean has all that the guest does meanwhile, the daemon's own work included.
// The median leaves out what does not come with every exec.
func BenchmarkRepeatedExec(b *testing.B) {
	for _, kernel := range guest.Kernels() {
		for _, s := range []setup{{name: "ima", commandLine: "ima_policy=tcb"}, {name: "no-policy"}} {
			b.Run(kernel+"/"+s.name, func(b *testing.B) {
				compareExecs(b, boot(b, guest.Options{Kernel: kernel, CommandLine: s.commandLine, CountInstructions: true}))
			})
		}
	}
}

func compareExecs(b *testing.B, m *machine) {
	m.copyDendro(b)
	m.Shell(b, `mkdir /srv/image; cd /srv/image; mkdir lower upper work ../overlayfs
		cp --parents /usr/bin/true /usr/local/bin/actor /etc/ld.so.cache /lib/x86_64-linux-gnu/libc.so.6 /lib64/ld-linux-x86-64.so.2 lower
		mkdir lower/proc; cp -a lower ../ext4
		mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay ../overlayfs
		for root in ext4 overlayfs; do mount -t proc proc ../$root/proc; done; sync`)
	roots := []string{"ext4", "overlayfs"}
	without := map[string]instructions{}
	for _, root := range roots {
		without[root] = m.countExecs(b, root)
	}
	m.startDaemon(b, "--exec", "lsm", "--seal-after", "never")
	for _, root := range roots {
		b.Run(root, func(b *testing.B) {
			var on instructions
			for b.Loop() {
				on = m.countExecs(b, root)
			}
			off := without[root]
			percent := 100 * (on.mean/off.mean - 1)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(off.mean, "off-instructions/exec")
			b.ReportMetric(on.mean, "on-instructions/exec")
			b.ReportMetric(percent, "%-more")
			b.ReportMetric(100*(on.median/off.median-1), "%-more-median")
			if percent > maxExecCost {
				b.Errorf("an exec takes %+v instructions without the daemon and %+v with it: %.1f%% more, want at most %d%%", off, on, percent, maxExecCost)
			}
		})
	}
}

// instructions are those of one exec.
type instructions struct{ mean, median float64 }

// countExecs runs the programs once beforehand, and lets a daemon log them. The
// guest is never idle during the count, so its nanoseconds are instructions.
func (m *machine) countExecs(b *testing.B, root string) instructions {
	repeat := func(times int) (count instructions) {
		out := m.Run(b, "chroot", "/srv/"+root, "/usr/local/bin/actor", "repeat", decimal(times), "/usr/bin/true")
		_, err := fmt.Sscan(out, &count.mean, new(int), &count.median)
		check(b, err)
		count.mean /= float64(times)
		return count
	}
	each := repeat(5).median
	m.Run(b, "sleep", "3")
	return repeat(int(counted/each) + 1)
}

//go:build !purego

package lanes

import (
	"crypto/fips140"
	"strings"
	"syscall"
)

// features are the instructions that this package has a use for.
type features struct{ avx512, avx2, sha bool }

// usable returns the features that may be used. In FIPS mode all hashing is left
// to the certified module.
func usable() features {
	if fips140.Enabled() {
		return features{}
	}
	godebug, _ := syscall.Getenv("GODEBUG") // Package os would bring files within treebuilder's reach.
	return present().without(godebug)
}

// present returns what both the processor and the system support.
func present() (f features) {
	const (
		ssse3, sse41, osxsave = 1 << 9, 1 << 19, 1 << 27 // in leaf 1
		avx2, sha             = 1 << 5, 1 << 29          // in leaf 7
		avx512                = 1<<16 | 1<<30            // F and BW, in leaf 7
		ymmState, zmmState    = 0x06, 0xe6               // the registers that the system saves
	)
	if leaves, _, _ := cpuid(0); leaves < 7 {
		return f
	}
	_, _, basic := cpuid(1)
	_, extended, _ := cpuid(7)
	var saved uint32
	if basic&osxsave != 0 {
		saved = xcr0()
	}
	all := func(bits, wanted uint32) bool { return bits&wanted == wanted }
	return features{
		avx512: all(extended, avx512) && all(saved, zmmState),
		avx2:   all(extended, avx2) && all(saved, ymmState),
		sha:    all(extended, sha) && all(basic, ssse3|sse41),
	}
}

// without obeys the settings with which Go's runtime hides instructions from the
// standard library, such as GODEBUG=cpu.avx512f=off. As there, the last one counts.
func (f features) without(godebug string) features {
	on := func(names ...string) bool {
		for _, name := range names {
			off := false
			for setting := range strings.SplitSeq(godebug, ",") {
				if key, value, _ := strings.Cut(setting, "="); (key == "cpu."+name || key == "cpu.all") && (value == "on" || value == "off") {
					off = value == "off"
				}
			}
			if off {
				return false
			}
		}
		return true
	}
	return features{
		avx512: f.avx512 && on("avx", "avx512f", "avx512bw"),
		avx2:   f.avx2 && on("avx", "avx2"),
		sha:    f.sha && on("sha", "ssse3", "sse41"),
	}
}

func cpuid(leaf uint32) (a, b, c uint32)

func xcr0() uint32

// Package recording holds two real boots of one Debian 12 image, so that
// `dendro demo` needs no checkout. testdata/ima links to them.
package recording

import _ "embed" // for the recordings

var (
	//go:embed firmware.log
	firmware string
	//go:embed boot-a.log
	first string
	//go:embed boot-b.log
	second string
)

// Boot returns the firmware log and the binary IMA log of the first boot.
func Boot() (firmwareLog, imaLog []byte) { return []byte(firmware), []byte(first) }

// SecondBoot returns the binary IMA log of the other.
func SecondBoot() []byte { return []byte(second) }

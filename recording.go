// Package dendro holds the recorded boots that `dendro demo` uses, so that an
// installed binary needs no checkout. The libraries are sml, validator,
// treebuilder and agent/client.
package dendro

import _ "embed" // for the recordings

var (
	//go:embed testdata/ima/boot-a/binary_bios_measurements
	firmwareLog string
	//go:embed testdata/ima/boot-a/binary_runtime_measurements
	imaLog string
	//go:embed testdata/ima/boot-b/binary_runtime_measurements
	secondIMALog string
)

// RecordedBoot returns the firmware log and the binary IMA log of one boot of
// Debian 12.
func RecordedBoot() (firmware, ima []byte) { return []byte(firmwareLog), []byte(imaLog) }

// SecondBoot returns the binary IMA log of another boot of the same image.
func SecondBoot() []byte { return []byte(secondIMALog) }

// Package dendro holds the recorded boot that `dendro demo` plays, so that an
// installed binary needs no checkout. The libraries are sml, validator,
// treebuilder and agent/client.
package dendro

import _ "embed" // for the recordings

var (
	//go:embed testdata/ima/boot-a/binary_bios_measurements
	firmwareLog string
	//go:embed testdata/ima/boot-a/binary_runtime_measurements
	imaLog string
)

// RecordedBoot returns the firmware log and the binary IMA log of one boot of
// Debian 12.
func RecordedBoot() (firmware, ima []byte) { return []byte(firmwareLog), []byte(imaLog) }

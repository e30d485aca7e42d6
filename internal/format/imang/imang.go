// Package imang is a short cut for nearly all IMA records: little-endian ima-ng
// with SHA-256. Package imalog reads every template.
package imang

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
)

// Algorithm is the hash of the records that [Split] takes.
const Algorithm = "sha256"

// Split returns the digest and the name in a record's data, if it is such a record.
func Split(template string, data []byte) (digest, name []byte, ok bool) {
	const (
		prefix    = "\x28\x00\x00\x00" + Algorithm + ":\x00"
		digestEnd = len(prefix) + sha256.Size
		nameStart = digestEnd + 4
	)
	end := len(data) - 1
	if template != "ima-ng" || end < nameStart || string(data[:len(prefix)]) != prefix ||
		uint64(binary.LittleEndian.Uint32(data[digestEnd:])) != uint64(len(data)-nameStart) ||
		bytes.IndexByte(data[nameStart:], 0) != end-nameStart {
		return nil, nil, false
	}
	return data[len(prefix):digestEnd:digestEnd], data[nameStart:end:end], true
}

package treetpm

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

const (
	noSessions = 0x8001
	headerSize = 10
	// sizedDigest is the length of a TPM2B_DIGEST with a SHA-256 hash.
	sizedDigest = 2 + sha256.Size
)

// Message returns a TPM command or response without sessions.
func Message(code uint32, parameters []byte) []byte {
	m := binary.BigEndian.AppendUint16(make([]byte, 0, headerSize+len(parameters)), noSessions)
	m = binary.BigEndian.AppendUint32(m, uint32(headerSize+len(parameters)))
	return append(binary.BigEndian.AppendUint32(m, code), parameters...)
}

// AppendDigest appends a TPM2B_DIGEST. A leaf in that form is the parameter of Extend.
func AppendDigest(dst []byte, digest [sha256.Size]byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, sha256.Size), digest[:]...)
}

// ParseDigest is the reverse of AppendDigest.
func ParseDigest(b []byte) (digest [sha256.Size]byte, ok bool) {
	if len(b) != sizedDigest || binary.BigEndian.Uint16(b) != sha256.Size {
		return digest, false
	}
	return [sha256.Size]byte(b[2:]), true
}

// Reply is the parameters of the response to each command.
type Reply struct {
	// Leaves counts those in the forest. It is 0 from TPM2_Startup until Begin.
	Leaves  uint64
	History History
	// Written is what Extend wrote to the forest's log, in the paper's order.
	Written [][sha256.Size]byte
}

// Bytes returns the reply as the TPM sends it.
func (r Reply) Bytes() []byte {
	b := AppendDigest(binary.BigEndian.AppendUint64(nil, r.Leaves), r.History)
	b = binary.BigEndian.AppendUint32(b, uint32(len(r.Written)))
	for _, value := range r.Written {
		b = AppendDigest(b, value)
	}
	return b
}

// ParseReply is the reverse of Bytes.
func ParseReply(b []byte) (r Reply, err error) {
	const history, count, values = 8, 8 + sizedDigest, 8 + sizedDigest + 4
	ok := len(b) >= values && uint64(len(b)-values) == sizedDigest*uint64(binary.BigEndian.Uint32(b[count:]))
	if ok {
		r.Leaves = binary.BigEndian.Uint64(b)
		r.History, ok = ParseDigest(b[history:count])
	}
	for at := values; ok && at < len(b); at += sizedDigest {
		var value [sha256.Size]byte
		value, ok = ParseDigest(b[at : at+sizedDigest])
		r.Written = append(r.Written, value)
	}
	if !ok {
		return Reply{}, fmt.Errorf("not a reply of dendro-vtpm: %d bytes that start with %.16x", len(b), b)
	}
	return r, nil
}

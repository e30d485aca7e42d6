//go:build linux

package bpf

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// Flags describe an event's file. event.h explains each.
type Flags uint32

// The flags.
const (
	Deleted Flags = 1 << iota
	Pseudo
	Disk
	Memory
	Overlay
	Verity
	Stale
	Script
	partial
)

// The layout of event.h, without the context. That follows the PID from layout 1 on.
const (
	factsStart = 8
	headerSize = 112
	shortName  = 256
)

// Event says that a file's code is about to run, or has just started.
type Event struct {
	PID   int
	Flags Flags
	// Inode, Size and Changed (in nanoseconds) identify the file's state.
	Inode         uint64
	Size, Changed int64
	// Algorithm and Digest are empty if the kernel did not hash the file.
	Algorithm string
	Digest    []byte
	// Name is absolute, from the root of the process.
	Name    string
	Context Context

	key []byte
}

// algorithm returns the name and size of a member of the kernel's enum hash_algo.
func algorithm(number int32) (name string, size int) {
	known := [...]struct {
		name string
		size int
	}{
		1: {"md5", 16}, 2: {"sha1", 20}, 4: {"sha256", 32}, 5: {"sha384", 48}, 6: {"sha512", 64}, 7: {"sha224", 28},
		13: {"wp512", 64}, 17: {"sm3", 32}, 18: {"streebog256", 32}, 19: {"streebog512", 64},
		20: {"sha3-256", 32}, 21: {"sha3-384", 48}, 22: {"sha3-512", 64},
	}
	if number < 0 || int(number) >= len(known) {
		return "", 0
	}
	return known[number].name, known[number].size
}

// cutProcess reads the start of an event. In rest the facts are at factsStart.
func cutProcess(raw []byte) (pid int, context Context, rest []byte, err error) {
	var layout uint32
	if len(raw) >= factsStart {
		pid, layout = int(binary.NativeEndian.Uint32(raw)), binary.NativeEndian.Uint32(raw[4:])
	}
	switch {
	case layout > 1:
		return 0, context, nil, fmt.Errorf("an event has layout %d, which is of a later version of dendro", layout)
	case layout == 0 && len(raw) > headerSize:
		return pid, context, raw, nil
	case len(raw) > contextSize+headerSize:
		return pid, parseContext(raw[factsStart:]), raw[contextSize:], nil
	}
	return 0, context, nil, fmt.Errorf("an event of %d bytes is too short", len(raw))
}

// ParseEvent decodes a record of the ring. The event does not refer to raw.
func ParseEvent(raw []byte) (Event, error) {
	pid, context, raw, err := cutProcess(raw)
	if err != nil {
		return Event{}, err
	}
	order := binary.NativeEndian
	e := Event{
		PID:     pid,
		Context: context,
		Inode:   order.Uint64(raw[16:]),
		Size:    int64(order.Uint64(raw[24:])),
		Changed: int64(order.Uint64(raw[32:])),
		Flags:   Flags(order.Uint32(raw[40:])),
	}
	var size int
	e.Algorithm, size = algorithm(int32(order.Uint32(raw[44:])))
	e.Digest = slices.Clone(raw[48 : 48+size])

	path, folders, _ := bytes.Cut(raw[headerSize:], []byte{0})
	if e.Name = string(path); !strings.HasPrefix(e.Name, "/") {
		parts := strings.Split(string(folders), "\x00") // The last is empty, and makes the root.
		slices.Reverse(parts)
		if e.Name != "" {
			parts = append(parts, e.Name)
		}
		e.Name = "/" + strings.Join(parts[1:], "/")
	} else if e.Flags&(Deleted|Pseudo) != 0 {
		e.Name = strings.TrimSuffix(e.Name, " (deleted)")
	}
	if e.Flags&partial != 0 {
		e.Name = "/..." + e.Name
	}
	if len(path) == 0 && len(raw) <= headerSize+shortName {
		e.key = make([]byte, headerSize-factsStart+shortName)
		copy(e.key, raw[factsStart:])
	}
	return e, nil
}

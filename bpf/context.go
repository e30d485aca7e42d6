//go:build linux

package bpf

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"
)

// The layout of context.h.
const (
	contextSize  = 40
	cgroupLevels = 8
	cgroupName   = 128
)

// Context says who caused an event.
type Context struct {
	// SinceBoot includes the time asleep. It is zero if the event has no context.
	SinceBoot time.Duration
	// Cgroup is for [Programs.Cgroup].
	Cgroup uint64
	// UID is the real user, as the initial namespace numbers it.
	UID        uint32
	ParentPID  int
	ParentName string
}

func parseContext(raw []byte) Context {
	order := binary.NativeEndian
	return Context{
		SinceBoot: time.Duration(order.Uint64(raw)), Cgroup: order.Uint64(raw[8:]),
		UID: order.Uint32(raw[16:]), ParentPID: int(order.Uint32(raw[20:])), ParentName: untilNUL(raw[24:contextSize]),
	}
}

func untilNUL(b []byte) string {
	b, _, _ = bytes.Cut(b, []byte{0})
	return string(b)
}

// Cgroup returns the first eight names of the path of a cgroup that a recent
// event came from, even if it has been removed. An unknown one has none.
func (p *Programs) Cgroup(id uint64) (names []string) {
	path, err := p.collection.Maps["cgroups"].LookupBytes(id)
	if err != nil || len(path) < cgroupLevels*cgroupName {
		return nil
	}
	for name := range slices.Chunk(path[:cgroupLevels*cgroupName], cgroupName) {
		if name[0] != 0 {
			names = append(names, untilNUL(name))
		}
	}
	return names
}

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

// Cgroup describes a cgroup of the unified hierarchy.
type Cgroup struct {
	// Names are the first eight of its path.
	Names []string
	// OwnPIDs says that a process in it had a PID namespace of its own.
	OwnPIDs bool
}

// Cgroup describes a cgroup that a recent event came from, even if it has been
// removed. An unknown one has no names.
func (p *Programs) Cgroup(id uint64) (cgroup Cgroup) {
	const namesSize = cgroupLevels * cgroupName
	path, err := p.collection.Maps["cgroups"].LookupBytes(id)
	if err != nil || len(path) < namesSize+4 {
		return cgroup
	}
	for name := range slices.Chunk(path[:namesSize], cgroupName) {
		if name[0] != 0 {
			cgroup.Names = append(cgroup.Names, untilNUL(name))
		}
	}
	cgroup.OwnPIDs = binary.NativeEndian.Uint32(path[namesSize:]) != 0
	return cgroup
}

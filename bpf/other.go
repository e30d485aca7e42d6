//go:build linux && !386 && !amd64 && !arm64

package bpf

import (
	"errors"

	"github.com/cilium/ebpf"
)

func loadLsm() (*ebpf.CollectionSpec, error) {
	return nil, errors.New("the eBPF programs are built for amd64 and arm64 only")
}

func loadTracepoint() (*ebpf.CollectionSpec, error) { return loadLsm() }

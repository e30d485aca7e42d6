//go:build linux && !386 && !amd64 && !arm64

package bpf

var _LsmBytes, _TracepointBytes []byte

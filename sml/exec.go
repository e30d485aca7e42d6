package sml

import "errors"

// Method says how an executed file was measured.
type Method byte

// The methods, from the strongest.
const (
	// MethodKernel: the kernel hashed the file before its code ran.
	MethodKernel Method = 1
	// MethodUserspace: the agent hashed the file after its code had started.
	MethodUserspace Method = 2
	// MethodLate: the code was already running when the agent started.
	MethodLate Method = 3
)

// String returns the method's name.
func (m Method) String() string { return nameOf("method", byte(m), "kernel", "userspace", "late") }

// Exec is a file that was executed, or mapped so that it could be.
type Exec struct {
	Method         Method
	Memfd, Deleted bool
	// Algorithm and Digest have at most 255 bytes each.
	Algorithm string
	Digest    []byte
	Name      Text
}

const (
	flagMemfd = 1 << iota
	flagDeleted
)

// Measurement encodes e.
func (e Exec) Measurement() Measurement {
	var flags byte
	if e.Memfd {
		flags |= flagMemfd
	}
	if e.Deleted {
		flags |= flagDeleted
	}
	m := appendCounted([]byte{byte(KindExec), byte(e.Method), flags}, e.Algorithm)
	return append(appendCounted(m, e.Digest), e.Name...)
}

// Exec decodes a measurement of KindExec.
func (m Measurement) Exec() (Exec, error) {
	if m.Kind() == KindExec && len(m) > 3 && Method(m[1]) >= MethodKernel && Method(m[1]) <= MethodLate && m[2] <= flagMemfd|flagDeleted {
		algorithm, rest, _ := cutCounted(m[3:])
		if digest, name, ok := cutCounted(rest); ok {
			return Exec{Method(m[1]), m[2]&flagMemfd != 0, m[2]&flagDeleted != 0, string(algorithm), digest, Text(name)}, nil
		}
	}
	return Exec{}, errors.New("not a well-formed exec measurement")
}

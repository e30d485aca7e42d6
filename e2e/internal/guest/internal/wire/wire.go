// Package wire holds what the host and the porter in the guest say to each
// other, through net/rpc over a virtio serial port.
package wire

import "io/fs"

// Hello is the byte that the porter sends when it has opened the port. The
// guest's kernel discards what arrives earlier.
const Hello = '!'

// File is a file to write in the guest.
type File struct {
	Path string
	Mode fs.FileMode
	Data []byte
}

// Command is a program with its arguments, and all of its input.
type Command struct {
	Args  []string
	Stdin []byte
}

// Result is how a program ended. Exit is -1 after a signal.
type Result struct {
	Exit           int
	Stdout, Stderr []byte
}

// Input is data for the stdin of a started program. No data closes stdin.
type Input struct {
	PID  int
	Data []byte
}

// Signal is a signal for a started program, by Linux's number.
type Signal struct {
	PID, Number int
}

// AllUnits names a word of the kernel's command line, which init finds in its environment.
const AllUnits = "PORTER_ALL_UNITS"

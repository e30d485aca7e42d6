// Package deb reads the files of a Debian package as a stream.
package deb

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"example.com/dendro/internal/format/unpack"
)

// Magic is how a package starts.
const Magic = "!<arch>\n"

const (
	headerSize = 60
	maxMembers = 64
)

// File is a regular file of a package.
type File = unpack.File

// Walk calls visit for each file that a package installs. A package's checksum is
// at its end, so what visit saw counts only if Walk returns nil.
func Walk(r io.Reader, visit func(File) error) error { return WalkAll(r, nil, visit) }

// WalkAll is [Walk], and first calls control, unless that is nil, for each file of control.tar.
// If visit is nil, it reads no further than the header of data.tar.
func WalkAll(r io.Reader, control, visit func(File) error) error {
	var magic [len(Magic)]byte
	if _, err := io.ReadFull(r, magic[:]); err != nil || string(magic[:]) != Magic {
		return errors.New("not a Debian package")
	}
	for range maxMembers {
		var header [headerSize]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return fmt.Errorf("the package ends before its data.tar: %w", err)
		}
		member := strings.TrimRight(string(header[:16]), " /")
		size, err := strconv.ParseUint(strings.TrimSpace(string(header[48:58])), 10, 63)
		if err != nil {
			return fmt.Errorf("the header of the member %q is broken", member)
		}
		rest := &io.LimitedReader{R: r, N: int64(size)}
		isData := strings.HasPrefix(member, "data.tar")
		if isData && visit == nil {
			return nil
		} else if isData {
			err = unpack.NewBudget(rest.N).WalkTar(rest, visit)
		} else if control != nil && strings.HasPrefix(member, "control.tar") {
			err = unpack.NewBudget(rest.N).WalkTar(rest, control)
			control = nil
		}
		if err != nil {
			return fmt.Errorf("%q: %w", member, err)
		} else if !isData {
			rest.N += int64(size % 2)
		}
		if _, err := io.CopyN(io.Discard, r, rest.N); err != nil {
			return fmt.Errorf("the package ends in %q: %w", member, err)
		} else if isData {
			return nil
		}
	}
	return fmt.Errorf("the package has no data.tar among its first %d members", maxMembers)
}

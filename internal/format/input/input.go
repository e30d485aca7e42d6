// Package input reads files as people hand them over: packed with gzip, in
// UTF-16, copied from a terminal, or simply the wrong file. It bounds what a
// file can cost. docs/reference/inputs.md has the rules.
package input

import (
	"bytes"
	"errors"
	"fmt"
)

// headSize is how much of a large file must look right before the rest is kept.
const headSize = 1 << 20

// ErrTamper marks an input that can be read, but disagrees with its own hashes.
var ErrTamper = errors.New("tamper")

// Parse calls parse with the content of a file, less gzip, UTF-16 and a
// byte-order mark. A plain file is not copied. If parse fails on a file of
// another kind than is wanted, the error says what the file is.
func Parse[T any](data []byte, want Kind, parse func([]byte) (T, error)) (value T, err error) {
	if err := want.checkSize(int64(len(data))); err != nil {
		return value, err
	}
	if isGzip(data) {
		if data, err = gunzip(data, want); err != nil {
			return value, err
		}
	}
	if data, err = decode(data); err != nil {
		return value, err
	}
	// Parsers call each other, and each level would multiply the ratio.
	if isGzip(data) {
		return value, errNested
	}
	if value, err = parse(data); err != nil {
		if wrong := Mismatch(data, want); wrong != nil {
			err = wrong
		}
	}
	return value, err
}

// IsPlain reports whether Parse would leave a file that starts so as it is.
func IsPlain(head []byte) bool {
	return !isGzip(head) && utf16Order(head) == nil && !bytes.HasPrefix(head, []byte(byteOrderMark))
}

// checkHead refuses a large file by its start, which is not packed.
func checkHead(head []byte, want Kind) error {
	head, _ = decode(head[:len(head)&^1]) // Only an odd length fails.
	switch got := identify(head); {
	case isGzip(head):
		return errNested
	case got&want != 0, got == otherJSON && want&jsonKinds != 0:
		return nil
	case got != unknown && got != otherJSON:
		return got.insteadOf(want)
	}
	line, number := firstLine(head)
	if len(line) == 0 {
		return fmt.Errorf("lines 1 to %d are empty of content; want %v", number, want)
	}
	return fmt.Errorf("line %d: want %v, got %.24q", number, want, line)
}

// Unreadable is the error for a file in which a parser found nothing of what it wants.
func Unreadable(data []byte, want string) error {
	if len(bytes.TrimLeft(data, space)) == 0 {
		return fmt.Errorf("the file is empty; want %s", want)
	}
	return fmt.Errorf("not %s: the file starts with %.24q", want, data)
}

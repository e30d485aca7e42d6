package export

import (
	"bufio"
	"crypto"
	"errors"
	"fmt"
	"io"

	"example.com/dendro/sml/imalog"
)

// Format is a form in which a log can be written.
type Format string

// The formats.
const (
	Binary Format = "binary"
	ASCII  Format = "ascii"
	CEL    Format = "cel"
)

// bankNames are the same in the kernel and in the Canonical Event Log.
var bankNames = map[crypto.Hash]string{crypto.SHA1: "sha1", crypto.SHA256: "sha256", crypto.SHA384: "sha384", crypto.SHA512: "sha512"}

// Bank is a PCR bank.
type Bank crypto.Hash

// UnmarshalText takes a name such as sha256.
func (b *Bank) UnmarshalText(name []byte) error {
	bank, _ := imalog.Algorithm(string(name))
	if bankNames[bank] == "" {
		return fmt.Errorf("unknown bank %.40q: want sha1, sha256, sha384 or sha512", name)
	}
	*b = Bank(bank)
	return nil
}

// Options say how a log is written.
type Options struct {
	Format Format
	// Bank is that of the hashes. Zero means SHA-1, and for CEL also SHA-256.
	Bank Bank
	// Padded says that the kernel filled the wider banks with SHA-1 and zeros.
	Padded bool
	// Terminal says that the output goes to one.
	Terminal bool
}

// encoder appends a record. It may count them, so it serves one pass over a log.
type encoder func(dst []byte, r imalog.Record) ([]byte, error)

// Write writes the log, or nothing if a record cannot be put into the format.
func (l *Log) Write(w io.Writer, o Options) error {
	if o.Terminal && o.Format == Binary {
		return errors.New("the binary form is not for a terminal; give -o FILE, or use --format ascii")
	}
	if err := l.encode(io.Discard, o); err != nil {
		return err
	}
	return l.encode(w, o)
}

func (l *Log) encode(w io.Writer, o Options) (err error) {
	var encode encoder
	var end string
	switch o.Format {
	case Binary:
		encode = l.binaryEncoder(o)
	case ASCII:
		encode = l.asciiEncoder(o)
	case CEL:
		encode, end = l.celEncoder(o), celEnd
	default:
		return fmt.Errorf("a log has no format %q", o.Format)
	}
	out := bufio.NewWriterSize(w, 64<<10)
	var encoded []byte
	for i, record := range l.Records {
		if encoded, err = encode(encoded[:0], record); err != nil {
			return fmt.Errorf("record %d, of %v, has no %s form: %w", i+1, nameOf(record), o.Format, err)
		}
		if _, err := out.Write(encoded); err != nil {
			return err
		}
	}
	_, _ = out.WriteString(end) // Flush has the error.
	return out.Flush()
}

// extension returns what the kernel extended into a bank for a record.
func (l *Log) extension(r imalog.Record, bank crypto.Hash, o Options) []byte {
	padding := l.paddings[bank]
	if o.Padded && padding == imalog.Native {
		padding = imalog.Padded
	}
	return r.AppendExtension(nil, bank, padding)
}

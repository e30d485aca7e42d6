package input

import (
	"errors"
	"io"
	"math"
	"os"
)

// File is an input that can be read more than once without being held in memory,
// even if it comes from a pipe.
type File struct {
	at io.ReaderAt
	// size is that of a regular file when it was opened, and 0 if at is a spool.
	size    int64
	closers []io.Closer
}

// Open opens a file of any type.
func Open(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 { // The kernel's files show a size of 0.
		return &File{at: file, size: info.Size(), closers: []io.Closer{file}}, nil
	}
	f := Keep(file)
	f.closers = []io.Closer{file, f.closers[0]}
	return f, nil
}

// Keep returns what r gives as a file. It reads r no further than the file is read.
func Keep(r io.Reader) *File {
	kept := &spool{source: r}
	return &File{at: kept, closers: []io.Closer{kept}}
}

// Size returns the size of a regular file, and 0 for any other.
func (f *File) Size() int64 { return f.size }

// From reads the bytes from an offset to the end. Several readers may be in use at once.
func (f *File) From(offset int64) io.Reader { return f.Section(offset, math.MaxInt64-offset) }

// Section is [File.From] for at most size bytes.
func (f *File) Section(offset, size int64) io.Reader { return io.NewSectionReader(f.at, offset, size) }

// All is [Read] for the file.
func (f *File) All(want Kind) ([]byte, error) {
	if f.size > 0 {
		return readRegular(f.at, f.size, want)
	}
	return Read(f.From(0), want)
}

// Close frees the file. It leaves open the reader that [Keep] was given.
func (f *File) Close() (err error) {
	for _, c := range f.closers {
		err = errors.Join(err, c.Close())
	}
	return err
}

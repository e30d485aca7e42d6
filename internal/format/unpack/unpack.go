// Package unpack reads the compressed streams in packages and initial RAM disks.
package unpack

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
	"github.com/ulikunitz/xz/lzma"
)

// MaxWindow bounds the memory that a stream can ask for.
const MaxWindow = 1 << 28

// Open returns the content of a compressed stream, or nil if r does not
// start with a format that it knows. A gzip stream is read no further than its end.
func Open(r *bufio.Reader) (io.ReadCloser, error) { return open(r, false) }

// open may read far ahead if the whole of r is wanted.
func open(r *bufio.Reader, whole bool) (io.ReadCloser, error) {
	magic, _ := r.Peek(6) // What is too short has no format.
	magic = bytes.Clone(magic)
	switch starts := func(s string) bool { return bytes.HasPrefix(magic, []byte(s)) }; {
	case starts("\x1f\x8b"):
		z, err := gzip.NewReader(r)
		if err != nil {
			return nil, err
		}
		z.Multistream(whole)
		return z, nil
	case starts("\x28\xb5\x2f\xfd"):
		z, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(MaxWindow))
		if err != nil {
			return nil, err
		}
		return z.IOReadCloser(), nil
	case whole && hasBlocks(r):
		return newBlockReader(r)
	case starts(xzMagic):
		z, err := xz.NewReader(r, MaxWindow)
		return io.NopCloser(z), err
	case starts("\x5d\x00\x00"):
		z, err := lzma.ReaderConfig{DictCap: MaxWindow}.NewReader(r)
		return io.NopCloser(z), err
	case starts("BZh"):
		return io.NopCloser(bzip2.NewReader(r)), nil
	}
	return nil, nil
}

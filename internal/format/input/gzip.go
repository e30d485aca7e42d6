package input

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"

	"example.com/dendro/internal/accel/hugepage"
)

var errNested = errors.New("there is gzip inside the gzip; if you trust the file, unpack it first")

func isGzip(data []byte) bool { return bytes.HasPrefix(data, []byte("\x1f\x8b")) }

// mostContent is what so many bytes of gzip may unpack to. Every input is
// mostly hashes, so a real one shrinks to no less than a tenth.
func mostContent(packed int64) int64 {
	return 16<<20 + min(80*packed, 240<<20) + 20*packed
}

// gunzip measures the content before it keeps any, so a bomb costs no memory.
func gunzip(data []byte, want Kind) ([]byte, error) {
	size, err := measure(bytes.NewReader(data), want)
	if err != nil {
		return nil, err
	}
	z, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	content := hugepage.Make[byte](int(size))
	_, err = io.ReadFull(z, content)
	return content, err
}

// measure returns the size of the content. It stops as soon as that is out of
// proportion to what it has read, over the limit, or of the wrong kind.
func measure(packed io.Reader, want Kind) (size int64, err error) {
	counted := &io.LimitedReader{R: packed, N: math.MaxInt64}
	source := bufio.NewReader(counted)
	read := func() int64 { return math.MaxInt64 - counted.N - int64(source.Buffered()) }
	var piece bytes.Buffer
	z, err := gzip.NewReader(source)
	for err == nil {
		piece.Reset()
		_, err = io.CopyN(&piece, z, headSize)
		if size += int64(piece.Len()); size == headSize && err == nil {
			if wrong := checkHead(piece.Bytes(), want); wrong != nil {
				return 0, fmt.Errorf("in the gzip: %w", wrong)
			}
		}
		if size > min(mostContent(read()), math.MaxInt) {
			return 0, fmt.Errorf("the first %d bytes of gzip unpack to %s, which is over the limit for so few; "+
				"if you trust the file, unpack it first", read(), inUnits(size))
		} else if err := want.checkSize(size); err != nil {
			return 0, fmt.Errorf("in the gzip: %w", err)
		}
	}
	switch {
	case errors.Is(err, io.EOF):
		return size, nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		return 0, fmt.Errorf("the gzip is cut short at byte %d: %w", read(), err)
	}
	return 0, fmt.Errorf("the gzip is damaged at or before byte %d: %w", read(), err)
}

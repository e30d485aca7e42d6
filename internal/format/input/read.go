package input

import (
	"bytes"
	"errors"
	"io"
	"math"
	"os"
	"sync/atomic"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/accel/parallel"
)

// readPiece is how much of a large file one processor reads at a time.
const readPiece = 4 << 20

// ReadFile is [Read] for a file, and quicker for a large one. It copies and
// does not map, so what is judged is what was hashed, whoever writes to the file.
func ReadFile(path string, want Kind) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return Read(file, want)
	}
	return readRegular(file, info.Size(), want)
}

// readRegular reads a regular file that has had this size.
func readRegular(file io.ReaderAt, size int64, want Kind) ([]byte, error) {
	all := io.NewSectionReader(file, 0, math.MaxInt64)
	if size <= headSize {
		return Read(all, want)
	}
	head := make([]byte, headSize)
	n, err := file.ReadAt(head, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if err := checkStart(head[:n], want); err != nil {
		return nil, err
	} else if err := want.narrowed(head).checkSize(size); err != nil {
		return nil, err
	}
	if size < math.MaxInt {
		if data, ok := readExactly(file, int(size)); ok {
			return data, nil
		}
	}
	return Read(all, want)
}

// Read returns all of r as it is, for [Parse]. It gives up at the limit of the
// wanted kinds, and after the first MiB of what is none of them.
func Read(r io.Reader, want Kind) ([]byte, error) {
	head, err := io.ReadAll(io.LimitReader(r, headSize))
	if err != nil || len(head) < headSize {
		return head, err
	}
	if err := checkStart(head, want); err != nil {
		return nil, err
	}
	want = want.narrowed(head)
	data, err := io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(head), r), want.Limit()+1))
	if err == nil {
		err = want.checkSize(int64(len(data)))
	}
	return data, err
}

// checkStart is checkHead for a file that may be packed.
func checkStart(head []byte, want Kind) error {
	if !isGzip(head) {
		return checkHead(head, want)
	}
	if _, err := measure(bytes.NewReader(head), want); !errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	return nil
}

// readExactly reads on all processors. It reports false after an error, or if
// the file turns out to have another size.
func readExactly(file io.ReaderAt, size int) (data []byte, ok bool) {
	data = hugepage.Make[byte](size)
	var failed atomic.Bool
	parallel.Ranges(size, readPiece, func(_ *struct{}, from, to int) {
		if n, _ := file.ReadAt(data[from:to], int64(from)); n < to-from {
			failed.Store(true)
		}
	})
	n, err := file.ReadAt(make([]byte, 1), int64(size))
	return data, n == 0 && err == io.EOF && !failed.Load()
}

// Peek returns the first bytes of a regular file, enough for [IsPlain] and to
// tell a binary format. It returns nil for a pipe, which it would spoil, and on any error.
func Peek(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	head := make([]byte, 4<<10)
	n, _ := file.ReadAt(head, 0)
	return head[:n]
}

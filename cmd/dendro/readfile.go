package main

import (
	"io"
	"math"
	"os"
	"sync/atomic"

	"example.com/dendro/internal/hugepage"
	"example.com/dendro/internal/parallel"
)

// readPiece is how much of a large file one processor reads at a time.
const readPiece = 4 << 20

// readFile is os.ReadFile, but quicker for a large file. It copies and does not
// map, so what is judged is what was hashed, whoever writes to the file.
func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > readPiece && info.Size() < math.MaxInt {
		if data, ok := readExactly(file, int(info.Size())); ok {
			return data, nil
		}
	}
	return io.ReadAll(file)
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

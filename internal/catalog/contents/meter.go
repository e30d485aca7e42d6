package contents

import (
	"context"
	"io"
)

// Metered returns a reader that tells progress how much it reads, and fails once ctx has ended.
func Metered(ctx context.Context, r io.Reader, progress func(int64)) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		n, err := r.Read(p)
		progress(int64(n))
		return n, err
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

package input

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"io"
)

// Stream returns the content of a file that is too large to hold, under the
// limits of [Read] and [Parse]. It unpacks gzip, and says so, but leaves the
// text's encoding. Each call of open must read the file from its start.
func Stream(open func() io.Reader, want Kind) (content io.Reader, packed bool, err error) {
	file := &bounded{r: open(), want: want}
	head, err := io.ReadAll(io.LimitReader(file, headSize))
	if err == nil && len(head) == headSize {
		err = checkStart(head, want)
	}
	if content = io.MultiReader(bytes.NewReader(head), file); err != nil || !isGzip(head) {
		return content, false, err
	}
	size, err := measure(content, want)
	if err == nil {
		content, err = gzip.NewReader(bufio.NewReaderSize(open(), 64<<10))
	}
	return io.LimitReader(content, size), true, err
}

// bounded fails once a file is over the limit of its kind.
type bounded struct {
	r    io.Reader
	want Kind
	size int64
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	b.size += int64(n)
	if over := b.want.checkSize(b.size); over != nil {
		return n, over
	}
	return n, err
}

package input

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"io"
)

// Content reads a file that is too large to hold, under the limits of [Read] and
// [Parse]. It unpacks gzip, and says so, but leaves the text's encoding.
func (f *File) Content(want Kind) (content io.Reader, packed bool, err error) {
	file := &bounded{r: f.From(0), want: want}
	start := bytes.NewBuffer(make([]byte, 0, min(f.size, headSize)+bytes.MinRead))
	_, err = start.ReadFrom(io.LimitReader(file, headSize))
	head := start.Bytes()
	if err == nil && len(head) == headSize {
		file.want = want.narrowed(head)
		err = cmp.Or(checkStart(head, want), file.want.checkSize(f.size))
	}
	if content = io.MultiReader(bytes.NewReader(head), file); err != nil || !isGzip(head) {
		return content, false, err
	}
	size, err := measure(content, want)
	if err == nil {
		content, err = gzip.NewReader(bufio.NewReaderSize(f.From(0), 64<<10))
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

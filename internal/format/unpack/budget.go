package unpack

import (
	"bufio"
	"errors"
	"fmt"
	"io"
)

// An archive may inflate to Allowance, and by Ratio bytes more for each of its own. The allowance
// is for honest packages of firmware and disk images, which are mostly zeros.
const (
	Allowance = 1<<30 + 1<<20
	Ratio     = 100
	// MaxEntries counts folders and links too.
	MaxEntries = 1 << 20

	maxName  = 4096 // PATH_MAX
	maxNames = 256 << 20
)

// ErrBomb is the cause of every refusal by a [Budget].
var ErrBomb = errors.New("the archive inflates beyond the limit")

var errRatio = fmt.Errorf("%w of 1 GiB plus %d times its own size", ErrBomb, Ratio)

// Budget bounds the work and the memory that one archive can ask for. It is not for concurrent use.
type Budget struct {
	size    int64 // as the archive's container states it, or -1
	packed  int64 // read so far
	claimed int64 // by the headers of the entries
	entries int
	names   int
}

// NewBudget takes the archive's compressed size, or -1. The size serves only to refuse early:
// an archive earns its budget by the bytes that it really has.
func NewBudget(size int64) *Budget { return &Budget{size: size} }

// Open returns all the content of r, which may be compressed or not. It reads ahead in r.
func (b *Budget) Open(r io.Reader) (io.ReadCloser, error) {
	buffered := bufio.NewReaderSize(&counter{r, &b.packed}, 64<<10)
	content, err := open(buffered, true)
	if err != nil {
		return nil, err
	} else if content == nil {
		return io.NopCloser(buffered), nil
	}
	return struct {
		io.Reader
		io.Closer
	}{&bounded{r: content, budget: b}, content}, nil
}

// Entry counts an entry of the archive, before its content is read.
func (b *Budget) Entry(name string, size int64) error {
	b.entries++
	b.names += len(name)
	switch {
	case len(name) > maxName:
		return fmt.Errorf("the name %.80q… is over the limit of %d bytes", name, maxName)
	case b.entries > MaxEntries:
		return fmt.Errorf("%w of %d entries", ErrBomb, MaxEntries)
	case b.names > maxNames:
		return fmt.Errorf("%w of %d MiB of names", ErrBomb, maxNames>>20)
	case size < 0 || size > 1<<40:
		return fmt.Errorf("%q: %w", name, errRatio)
	}
	if b.claimed += size; b.size >= 0 && exceeds(b.claimed, b.size) {
		return fmt.Errorf("%q: %w", name, errRatio)
	}
	return nil
}

func exceeds(inflated, packed int64) bool { return (inflated-Allowance)/Ratio > packed }

type counter struct {
	r io.Reader
	n *int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	*c.n += int64(n)
	return n, err
}

// bounded fails once it has given more than the budget has earned.
type bounded struct {
	r      io.Reader
	budget *Budget
	given  int64
}

func (b *bounded) Read(p []byte) (int, error) {
	if exceeds(b.given, b.budget.packed) {
		return 0, errRatio
	}
	n, err := b.r.Read(p)
	b.given += int64(n)
	return n, err
}

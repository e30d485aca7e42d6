// Package fetch downloads the files of a repository over http, https or file, and
// checks them against the size and checksum that an index gives. It trusts no
// server, and its errors hold no credentials.
package fetch

import (
	"bytes"
	"context"
	"crypto"
	_ "crypto/sha256" // for Sum.Algorithm
	_ "crypto/sha512"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"time"
)

// Client fetches files, many at once if need be. Its zero value works, and uses
// the proxy that http_proxy, https_proxy and no_proxy name.
type Client struct {
	// Cache is a folder that keeps indexes by their checksums. If it is empty, or
	// cannot be written, none is kept.
	Cache string
	// Logins are for URLs that have none of their own.
	Logins []Login
	// Transport replaces the usual one.
	Transport http.RoundTripper
	// Attempts is how often a download may fail before it is given up; 4 by default.
	Attempts int
	// Backoff is the pause after the first failure, and then doubles; 500 ms by default.
	Backoff time.Duration
	// Stall is how long a server may be silent; 30 s by default.
	Stall time.Duration
}

// Sum is what a signed index says of a file.
type Sum struct {
	// Size is negative if the index has none. Then [MaxSize] is the limit.
	Size      int64
	Algorithm crypto.Hash
	Checksum  []byte
}

// MaxSize bounds any one download.
const MaxSize = 16 << 30

var (
	// ErrNotFound says that the repository has no such file.
	ErrNotFound = errors.New("not found")
	// ErrMismatch says that a file is not the one that its index lists.
	ErrMismatch = errors.New("the file differs from the signed index")
)

// Bytes returns a small file that no index covers, such as a signature.
func (c *Client) Bytes(ctx context.Context, address string, limit int64) ([]byte, error) {
	d := c.start(ctx, address)
	defer d.close()
	d.fresh = true
	data, err := io.ReadAll(io.LimitReader(d, limit+1))
	if err == nil && int64(len(data)) > limit {
		err = fmt.Errorf("the file is over the limit of %d bytes", limit)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", Redact(address), err)
	}
	return data, nil
}

// Read hands a file to consume as it arrives, and writes each byte once to progress,
// which may be nil. It reads what consume leaves, and fails unless the whole file
// is as want says. So what consume saw counts only if Read returns nil.
func (c *Client) Read(ctx context.Context, address string, want Sum, progress io.Writer, consume func(io.Reader) error) error {
	d := c.start(ctx, address)
	defer d.close()
	var r io.Reader = d
	if progress != nil {
		r = io.TeeReader(d, progress)
	}
	if err := want.check(r, consume); err != nil {
		return fmt.Errorf("%s: %w", Redact(address), err)
	}
	return nil
}

func (s Sum) valid() error {
	switch {
	case s.Algorithm != crypto.SHA256 && s.Algorithm != crypto.SHA384 && s.Algorithm != crypto.SHA512:
		return errors.New("the index has no checksum for it that is as strong as SHA-256")
	case len(s.Checksum) != s.Algorithm.Size():
		return fmt.Errorf("the index has a malformed %v checksum for it", s.Algorithm)
	case s.Size > MaxSize:
		return fmt.Errorf("the file is over the limit of %d GiB", MaxSize>>30)
	}
	return nil
}

func (s Sum) check(r io.Reader, consume func(io.Reader) error) error {
	if err := s.valid(); err != nil {
		return err
	}
	limit := s.Size
	if limit < 0 {
		limit = MaxSize
	}
	checked := &checker{r: io.LimitReader(r, limit+1), want: s, limit: limit, hash: s.Algorithm.New()}
	err := consume(checked)
	// If the file is not the right one, that is why it could not be read.
	if _, cause := io.Copy(io.Discard, checked); cause != nil {
		return cause
	}
	return err
}

// checker ends with io.EOF only if what it read was right. Its errors stick.
type checker struct {
	r           io.Reader
	want        Sum
	limit, size int64
	hash        hash.Hash
	err         error
}

func (c *checker) Read(p []byte) (n int, err error) {
	if c.err != nil {
		return 0, c.err
	}
	n, c.err = c.r.Read(p)
	c.size += int64(n)
	c.hash.Write(p[:n])
	switch {
	case c.size > c.limit:
		c.err = fmt.Errorf("%w: it has more than %d bytes", ErrMismatch, c.limit)
	case !errors.Is(c.err, io.EOF):
	case c.size < c.want.Size:
		c.err = fmt.Errorf("%w: it has %d bytes, not %d", ErrMismatch, c.size, c.want.Size)
	case !bytes.Equal(c.hash.Sum(nil), c.want.Checksum):
		c.err = fmt.Errorf("%w: its %v is %x, not %x", ErrMismatch, c.want.Algorithm, c.hash.Sum(nil), c.want.Checksum)
	}
	return n, c.err
}

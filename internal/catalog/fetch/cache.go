package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	cachePrefix = "index-"
	// keepUnused is short, since a security suite has new indexes every day.
	keepUnused = 7 * 24 * time.Hour
)

// Index returns a file that has been checked as a whole, from the cache or from the
// first of the URLs that has it. The error is [ErrNotFound] only if none has any file.
func (c *Client) Index(ctx context.Context, want Sum, addresses ...string) (io.ReadCloser, error) {
	if f := c.cached(want); f != nil {
		return f, nil
	}
	failure := ErrNotFound
	for _, address := range addresses {
		f, err := c.save(ctx, address, want)
		switch {
		case err == nil:
			return f, nil
		case ctx.Err() != nil:
			return nil, err
		case errors.Is(failure, ErrNotFound):
			failure = err
		}
	}
	return nil, failure
}

func (c *Client) cachePath(want Sum) string {
	return filepath.Join(c.Cache, fmt.Sprintf("%s%x", cachePrefix, want.Checksum))
}

// cached checks the file again, so the cache is trusted no more than a server.
func (c *Client) cached(want Sum) *os.File {
	if c.Cache == "" {
		return nil
	}
	f, err := os.Open(c.cachePath(want))
	if err != nil {
		return nil
	}
	if err = want.check(f, func(io.Reader) error { return nil }); err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err != nil {
		_ = f.Close()
		return nil
	}
	_ = os.Chtimes(f.Name(), time.Time{}, time.Now()) // At worst it is fetched again.
	return f
}

func (c *Client) save(ctx context.Context, address string, want Sum) (io.ReadCloser, error) {
	f, keep, err := c.create()
	if err != nil {
		return nil, err
	}
	err = c.Read(ctx, address, want, nil, func(r io.Reader) error {
		_, err := io.Copy(f, r)
		return err
	})
	if err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err != nil {
		_ = temporary{f, ""}.Close()
		return nil, err
	}
	if !keep {
		return temporary{f, ""}, nil
	}
	c.prune()
	return temporary{f, c.cachePath(want)}, nil
}

func (c *Client) create() (f *os.File, inCache bool, err error) {
	if c.Cache != "" && os.MkdirAll(c.Cache, 0o700) == nil {
		if f, err = os.CreateTemp(c.Cache, cachePrefix+"partial-"); err == nil {
			return f, true, nil
		}
	}
	f, err = os.CreateTemp("", "dendro-index-")
	return f, false, err
}

// prune removes the indexes that have not been used for a while.
func (c *Client) prune() {
	entries, _ := os.ReadDir(c.Cache) // A cache that cannot be tidied still works.
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && strings.HasPrefix(entry.Name(), cachePrefix) && time.Since(info.ModTime()) > keepUnused {
			_ = os.Remove(filepath.Join(c.Cache, entry.Name()))
		}
	}
}

// temporary is a file that moves to the cache, or is removed, when it is closed.
// Windows can do neither while it is open.
type temporary struct {
	*os.File
	keepAs string
}

func (t temporary) Close() error {
	err := t.File.Close()
	if err != nil || t.keepAs == "" || os.Rename(t.Name(), t.keepAs) != nil {
		return errors.Join(err, os.Remove(t.Name()))
	}
	return nil
}

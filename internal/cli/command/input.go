package command

import (
	"context"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"

	"example.com/dendro/internal/cli/load"
)

// Named is [load.Named] for a path that may be "-".
func Named(path string, err error) error {
	if path == "-" {
		path = "stdin"
	}
	return load.Named(path, err)
}

// Await returns what read makes of an input, or gives up when ctx ends: a terminal or a
// pipe can block for ever, and must not outlast an interrupt. An error of read names the input.
func Await[T any](ctx context.Context, path string, read func() (T, error)) (none T, err error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return none, ctx.Err()
	case err := <-done:
		return value, Named(path, err)
	}
}

// CAs reads the certificates in these files and folders. In a folder it follows links,
// and passes what it cannot read to leftOut, since that can only make fewer TPMs pass.
func CAs(ctx context.Context, paths []string, read func(file string) ([]*x509.Certificate, error), leftOut func(error)) (all []*x509.Certificate, err error) {
	for _, path := range paths {
		var some []*x509.Certificate
		if info, statErr := os.Stat(path); path != "-" && statErr == nil && info.IsDir() {
			some, err = folderOfCAs(ctx, path, read, leftOut)
		} else {
			some, err = read(path)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}

func folderOfCAs(ctx context.Context, folder string, read func(string) ([]*x509.Certificate, error), leftOut func(error)) (all []*x509.Certificate, err error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, Named(folder, err)
	}
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		if path == "-" {
			path = "./-" // A file, and not stdin.
		}
		var some []*x509.Certificate
		if info, statErr := os.Stat(path); statErr == nil && !info.Mode().IsRegular() {
			err = Named(path, errors.New("not a regular file")) // A pipe might never end.
		} else {
			some, err = read(path)
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		} else if err != nil {
			leftOut(err)
		}
		all = append(all, some...)
	}
	if len(all) == 0 {
		return nil, Named(folder, errors.New("no file in the folder is a certificate"))
	}
	return all, nil
}

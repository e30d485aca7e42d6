package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// writeOutput lets write fill a file that the user named. "-" is stdout. If
// write fails, a file stays as it was.
func (c *console) writeOutput(path string, write func(io.Writer) error) error {
	switch path {
	case "-":
		return write(c.stdout)
	case "":
		return errors.New(`the name of the output is empty; give a file, or "-" for stdout`)
	}
	old, err := os.Lstat(path)
	if err != nil {
		return replaceFile(path, 0o666, write)
	} else if old.Mode().IsRegular() {
		return replaceFile(path, old.Mode().Perm(), write)
	}
	// A rename would destroy a device, a pipe or a link.
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	return fileError(path, os.WriteFile(path, content.Bytes(), 0o666))
}

// writeBytes is writeOutput for content that is at hand.
func (c *console) writeBytes(path string, content []byte) error {
	return c.writeOutput(path, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// replaceFile makes the whole file appear at once. The umask narrows mode.
func replaceFile(path string, mode os.FileMode, write func(io.Writer) error) error {
	dir, _ := filepath.Split(path)
	draft, err := os.OpenFile(dir+".dendro-"+rand.Text(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return fileError(path, err)
	}
	defer os.Remove(draft.Name())
	defer draft.Close()
	out := &stickyWriter{w: draft}
	if err := write(out); out.err != nil {
		return fileError(path, out.err)
	} else if err != nil {
		return err
	}
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return fileError(path, err)
	}
	return fileError(path, os.Rename(draft.Name(), path))
}

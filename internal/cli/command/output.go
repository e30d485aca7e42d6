package command

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// Write lets write fill a file that the user named. "-" is stdout. If
// write fails, a file stays as it was.
func Write(stdout io.Writer, path string, write func(io.Writer) error) error {
	switch path {
	case "-":
		return write(stdout)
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
	return Named(path, os.WriteFile(path, content.Bytes(), 0o666))
}

// replaceFile makes the whole file appear at once. The umask narrows mode.
func replaceFile(path string, mode os.FileMode, write func(io.Writer) error) error {
	dir, _ := filepath.Split(path)
	draft, err := os.OpenFile(dir+".dendro-"+rand.Text(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return Named(path, err)
	}
	defer os.Remove(draft.Name())
	defer draft.Close()
	out := &Sticky{W: draft}
	if err := write(out); out.Err != nil {
		return Named(path, out.Err)
	} else if err != nil {
		return err
	}
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return Named(path, err)
	}
	return Named(path, os.Rename(draft.Name(), path))
}

// PrintJSON prints a command's result for programs.
func PrintJSON(w io.Writer, result any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// Sticky remembers its first error, and writes nothing after it.
type Sticky struct {
	W   io.Writer
	Err error
}

func (s *Sticky) Write(p []byte) (n int, err error) {
	if s.Err == nil {
		n, s.Err = s.W.Write(p)
	}
	return n, s.Err
}

//go:build unix

package main

import (
	"errors"
	"io"
	"os"
	"testing"
)

func TestWriteOutput(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("file", []byte("old"), 0o600), os.Symlink("file", "link")); err != nil {
		t.Fatal(err)
	}
	broken := errors.New("broke off")
	for _, step := range []struct {
		path, content string
		err           error
		want          string
	}{
		{"file", "half", broken, "old"},
		{"link", "half", broken, "old"},
		{"absent", "half", broken, "old"},
		{"file", "new", nil, "new"},
		{"link", "newer", nil, "newer"},
	} {
		err := new(console).writeOutput(step.path, func(w io.Writer) error {
			_, err := io.WriteString(w, step.content)
			return errors.Join(err, step.err)
		})
		got, _ := os.ReadFile("file")
		names, _ := os.ReadDir(".")
		if !errors.Is(err, step.err) || string(got) != step.want || len(names) != 2 {
			t.Errorf("%+v: got %v, the content %q and the files %v", step, err, got, names)
		}
	}
	if info, err := os.Stat("file"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("a private file did not stay private: %v, %v", info, err)
	}
}

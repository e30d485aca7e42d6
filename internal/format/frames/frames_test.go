package frames

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func format() Format { return Format{"test", 1} }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns the file and the frames that were in it.
func open(t *testing.T, path string) (f *File, found []string) {
	t.Helper()
	f, err := Open(path, format(), func(frame []byte) error {
		found = append(found, string(frame))
		return nil
	})
	check(t, err)
	return f, found
}

func TestEverySpanBeforeAndAfterReopening(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	f, _ := open(t, path)
	var want []string
	for i := range 2*stride + 2 {
		want = append(want, fmt.Sprint(i, strings.Repeat("x", i%7)))
		f.Append([]byte(want[i]))
	}
	check(t, f.Flush())
	for range 2 {
		for to := range uint64(len(want)) + 1 {
			for from := range to + 1 {
				var got []string
				check(t, f.Span(from, to).Each(func(frame []byte) error {
					got = append(got, string(frame))
					return nil
				}))
				if !slices.Equal(got, want[from:to]) {
					t.Fatalf("span %d to %d: got %q", from, to, got)
				}
			}
		}
		check(t, errors.Join(f.Flush(), f.Close()))
		var found []string
		if f, found = open(t, path); !slices.Equal(found, want) {
			t.Fatalf("reopened with %q", found)
		}
	}
	check(t, errors.Join(f.Flush(), f.Close()))
}

func TestHalfWrittenFrameIsDropped(t *testing.T) {
	const whole, torn = "test 1\n\x00\x00\x00\x03one", "\x00\x00\x00\x09long frame"
	path := filepath.Join(t.TempDir(), "log")
	for n := range 4 + 9 {
		check(t, os.WriteFile(path, []byte(whole+torn[:n]), 0o600))
		f, found := open(t, path)
		f.Append([]byte("2"))
		check(t, errors.Join(f.Flush(), f.Close()))
		got, err := os.ReadFile(path)
		check(t, err)
		if !slices.Equal(found, []string{"one"}) || string(got) != whole+"\x00\x00\x00\x012" {
			t.Errorf("%d bytes of a frame: found %q, and the file became %q", n, found, got)
		}
	}
}

func TestBadFilesAreRefusedAndLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	for content, want := range map[string]string{
		"other 1\n":                 "not a test file",
		"test x\n":                  "not a test file",
		"test 0\n":                  "test version 0 does not exist",
		"test 12\n":                 "test version 12 is newer",
		"test 1\n\x00\x00\x00\x00":  "byte 7: a record of 0 bytes",
		"test 1\n\xff\xff\xff\xff":  "byte 7: a record of 4294967295 bytes",
		"test 1\n\x00\x00\x00\x01x": "record 0: unwanted",
	} {
		check(t, os.WriteFile(path, []byte(content), 0o600))
		_, err := Open(path, format(), func([]byte) error { return errors.New("unwanted") })
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%q: got %v, want the path and %q", content, err, want)
		}
		if got, _ := os.ReadFile(path); string(got) != content {
			t.Errorf("%q became %q", content, got)
		}
	}
}

func TestFailedFlushKeepsItsBytes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	f, _ := open(t, path)
	readOnly, err := os.Open(path)
	check(t, err)
	defer readOnly.Close()
	writable := f.file
	f.file = readOnly
	f.Append([]byte("one"))
	if f.Flush() == nil {
		t.Fatal("a read-only file was written")
	}
	f.file = writable
	f.Append([]byte("two"))
	check(t, errors.Join(f.Flush(), f.Close()))
	f, found := open(t, path)
	defer f.Close()
	if !slices.Equal(found, []string{"one", "two"}) {
		t.Errorf("found %q", found)
	}
}

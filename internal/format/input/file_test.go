package input

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
)

func TestAPipeIsKeptWithOrWithoutATemporaryFile(t *testing.T) {
	content, folder := bytes.Repeat([]byte("0123456789abcde"), spoolInMemory/5), t.TempDir()
	for _, temporary := range []string{folder, filepath.Join(folder, "missing")} {
		t.Setenv("TMPDIR", temporary)
		f := Keep(iotest.HalfReader(bytes.NewReader(content)))
		for _, offset := range []int{2*spoolInMemory + 7, 0, 5, len(content)} {
			if got, err := io.ReadAll(f.From(int64(offset))); err != nil || !bytes.Equal(got, content[offset:]) {
				t.Errorf("with %s, from %d: got %d bytes, %v", temporary, offset, len(got), err)
			}
		}
		if held := len(f.at.(*spool).memory); (held == 0) != (temporary == folder) {
			t.Errorf("with %s, %d bytes are in memory", temporary, held)
		}
		if left, err := os.ReadDir(folder); errors.Join(err, f.Close()) != nil || len(left) > 0 {
			t.Errorf("left %v, %v", left, err)
		}
	}
}

func TestAPipesErrorComesAtEachReading(t *testing.T) {
	broken := errors.New("broken")
	f := Keep(io.MultiReader(bytes.NewReader([]byte("start")), iotest.ErrReader(broken)))
	for range 2 {
		if got, err := io.ReadAll(f.From(0)); string(got) != "start" || !errors.Is(err, broken) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestAStreamFromAPipeEndsAtTheLimit(t *testing.T) {
	f := Keep(strings.NewReader("-----BEGIN PUBLIC KEY-----\n" + strings.Repeat("A", int(PublicKey.Limit()))))
	defer f.Close()
	content, _, err := f.Content(PublicKey)
	if err != nil {
		t.Fatal(err)
	}
	if n, err := io.Copy(io.Discard, content); err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Errorf("got %d bytes, %v", n, err)
	}
}

package ima

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml/imalog"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func recorded(t *testing.T, form string) ([]byte, []imalog.Entry) {
	t.Helper()
	content, err := os.ReadFile("../../testdata/ima/odd/" + form + "_runtime_measurements")
	must(t, err)
	entries, err := imalog.Parse(content)
	must(t, err)
	return content, entries
}

// growingLog opens an empty log, and returns it with a function that appends to it.
func growingLog(t *testing.T, dir string, isKernel func(*os.File) bool) (*Log, func([]byte)) {
	t.Helper()
	file, err := os.Create(filepath.Join(dir, "log"))
	must(t, err)
	l, err := open(file.Name(), isKernel)
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(l.Close(), file.Close())) })
	return l, func(p []byte) {
		_, err := file.Write(p)
		must(t, err)
	}
}

func countNew(t *testing.T, l *Log) (n int) {
	t.Helper()
	must(t, l.Read(func(imalog.Record) error { n++; return nil }))
	return n
}

func TestFollowsAGrowingFile(t *testing.T) {
	for _, form := range []string{"binary", "ascii"} {
		content, want := recorded(t, form)
		l, grow := growingLog(t, t.TempDir(), onSecurityFS)
		n := countNew(t, l)
		for piece := range slices.Chunk(content, 89) {
			grow(piece)
			must(t, l.Read(func(r imalog.Record) error {
				if !bytes.Equal(r.Data, want[n].Data) || r.Violation != want[n].Violation {
					t.Fatalf("%s: record %d is %+v, want %+v", form, n+1, r, want[n].Record)
				}
				n++
				return nil
			}))
		}
		if n != len(want) {
			t.Errorf("%s: %d records, want %d", form, n, len(want))
		}
	}
}

func TestContinuesAfterEmitFails(t *testing.T) {
	content, want := recorded(t, "binary")
	for _, kernel := range []bool{false, true} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, countFile), []byte("521\n"), 0o600))
		l, grow := growingLog(t, dir, func(*os.File) bool { return kernel })
		grow(content)
		stop := errors.New("stop")
		for i := range want {
			err := l.Read(func(r imalog.Record) error {
				if !bytes.Equal(r.Data, want[i].Data) {
					t.Fatalf("call %d got %q, want %q", i+1, r.Data, want[i].Data)
				}
				return stop
			})
			if !errors.Is(err, stop) {
				t.Fatalf("call %d: %v", i+1, err)
			}
		}
		if n := countNew(t, l); n != 0 {
			t.Errorf("%d records after the last", n)
		}
	}
}

func TestKernelLogIsReadOnlyWhenTheCountMoves(t *testing.T) {
	record, err := imalog.NewRecord("sha1", make([]byte, 20), "/f").AppendBinary(nil)
	must(t, err)
	dir := t.TempDir()
	count := filepath.Join(dir, countFile)
	must(t, os.WriteFile(count, nil, 0o600))
	l, grow := growingLog(t, dir, func(*os.File) bool { return true })
	for i, step := range []struct {
		count string
		want  int
	}{{"1\n", 1}, {"1\n", 0}, {"3\n", 2}, {"rubbish", 1}, {"rubbish", 1}, {"2\n", 1}} {
		grow(record)
		must(t, os.WriteFile(count, []byte(step.count), 0o600))
		if n := countNew(t, l); n != step.want {
			t.Errorf("step %d: %d records, want %d", i+1, n, step.want)
		}
	}
}

func TestFileThatDoesNotJustGrow(t *testing.T) {
	content, _ := recorded(t, "binary")
	for want, change := range map[string]func(path string) error{
		"shrank": func(path string) error { return os.Truncate(path, 100) },
		"replaced": func(path string) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, content, 0o600))
		},
		"record 522 at byte offset": func(path string) error {
			return os.WriteFile(path, slices.Concat(content, bytes.Repeat([]byte("x"), 99)), 0o600)
		},
	} {
		l, grow := growingLog(t, t.TempDir(), onSecurityFS)
		grow(content)
		countNew(t, l)
		must(t, change(l.path))
		if err := l.Read(func(imalog.Record) error { return nil }); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOpenSaysWhatToDo(t *testing.T) {
	dir := t.TempDir()
	_, missing := Open(filepath.Join(dir, "missing"))
	_, folder := Open(dir)
	for want, err := range map[string]error{
		"check the path":     missing,
		"not a regular file": folder,
		"mount securityfs":   explain(DefaultPath, fs.ErrNotExist),
		"only root":          explain(DefaultPath, fs.ErrPermission),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if !errors.Is(missing, fs.ErrNotExist) {
		t.Errorf("%v is not fs.ErrNotExist", missing)
	}
}

func TestPolicyPCRs(t *testing.T) {
	dir := t.TempDir()
	log := filepath.Join(dir, "log")
	if got := PolicyPCRs(log); got != nil {
		t.Errorf("without a policy: %v", got)
	}
	must(t, os.WriteFile(filepath.Join(dir, "policy"), []byte(`measure func=BPRM_CHECK pcr=23 
# measure pcr=12
measure func=KEY_CHECK pcr=11 keyrings=pcr=13
measure func=MMAP_CHECK pcr=23
measure 14 pcr=x
`), 0o600))
	if got, want := PolicyPCRs(log), []int{11, 23}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

package imalog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

// readAnyBlocks keeps each block, as its entries point into it.
func readAnyBlocks(r io.Reader, n int) (entries []Entry, err error) {
	for read := ReadBlocks(r); ; {
		var b Block
		if err := read(&b, n); err != nil {
			return nil, err
		} else if entries = append(entries, b.Entries...); len(b.Entries) < n {
			return entries, nil
		}
	}
}

func TestAKernelsTextIsReadInBlocks(t *testing.T) {
	events := everyTemplate()
	for i := range 2000 {
		events = append(events, measure("ima-ng", sha256Of(fmt.Sprint(i)), text(fmt.Sprintf("/line\nbreak-%d", i))))
	}
	bin, log := plainKernel.write(events...)
	for _, form := range [][]byte{bin, log} {
		got, err := readAnyBlocks(iotest.HalfReader(bytes.NewReader(form)), 100)
		if err != nil {
			t.Fatal(err)
		}
		wantSameRecords(t, "in blocks", got, mustParse(t, form))
	}
}

func TestOtherTextIsLeftToParse(t *testing.T) {
	_, good := plainKernel.write(measure("ima-ng", sha256Of("a"), text("/a")))
	line := string(good)
	violation := "10 " + strings.Repeat("0", 40) + " ima-ng sha256:" + strings.Repeat("0", 64) + " /v\n"
	if got, err := readAnyBlocks(strings.NewReader(line+violation+line), 2); err != nil || len(got) != 3 || !got[1].Violation {
		t.Errorf("a violation: got %v, %v", got, err)
	}
	for name, log := range map[string]string{
		"empty": "", "blank": "\n\n", "prompt above": "$ cat log\n" + line, "prompt below": line + "$ \n", "prompt after a violation": line + violation + "$ \n",
		"altered": strings.Replace(line, "/a", "/b", 1), "cut": line + line[:50],
	} {
		if _, err := readAnyBlocks(strings.NewReader(log), 5); !errors.Is(err, ErrNotBinary) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	broken := errors.New("broken")
	if _, err := readAnyBlocks(io.MultiReader(strings.NewReader(line), iotest.ErrReader(broken)), 5); !errors.Is(err, broken) {
		t.Errorf("got %v, want the reader's error", err)
	}
}

// What is read in blocks is what Parse reads.
func FuzzTextInBlocks(f *testing.F) {
	addLogs(f, true)
	f.Add([]byte("10 "+strings.Repeat("0", 40)+" ima-ng sha1:"+strings.Repeat("0", 40)+" /v\n"), uint8(0))
	f.Fuzz(func(t *testing.T, log []byte, n uint8) {
		if got, err := readAnyBlocks(bytes.NewReader(log), int(n)%4+1); err == nil {
			wantSameRecords(t, "in blocks", got, mustParse(t, log))
		}
	})
}

package imalog

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/format/imang"
	"testing/iotest"
)

// binaryLogs returns the recorded binary logs, and one of records larger than a read.
func binaryLogs(t *testing.T) map[string][]byte {
	paths, err := filepath.Glob("../../testdata/ima/*/binary_runtime_measurements*")
	if len(paths) == 0 {
		t.Fatal("no recorded logs", err)
	}
	logs := map[string][]byte{}
	for _, path := range paths {
		if logs[path], err = os.ReadFile(path); err != nil {
			t.Fatal(err)
		}
	}
	for i := range 24 {
		if logs["large"], err = NewRecord("md5", make([]byte, 16), strings.Repeat("x", 1<<(i%20))).AppendBinary(logs["large"]); err != nil {
			t.Fatal(err)
		}
	}
	return logs
}

func readInBlocks(source io.Reader, n int) (entries []Entry, err error) {
	var blocks [2]Block
	for r, turn := NewReader(source), 0; ; turn++ {
		b := &blocks[turn/2%2]
		if err := r.Read(b, n); err != nil {
			return nil, err
		}
		for _, e := range b.Entries {
			e.Data, e.TemplateHash = bytes.Clone(e.Data), bytes.Clone(e.TemplateHash)
			entries = append(entries, e)
		}
		if len(b.Entries) < n {
			return entries, nil
		}
	}
}

func TestReaderMatchesParse(t *testing.T) {
	for name, whole := range binaryLogs(t) {
		for _, log := range [][]byte{whole, whole[:len(whole)-1], whole[:30], slices.Concat(whole, []byte("rubbish"), whole)} {
			want, wantErr := Parse(log)
			for n, source := range map[int]io.Reader{
				1:    bytes.NewReader(log),
				7:    iotest.OneByteReader(bytes.NewReader(log)),
				1000: iotest.DataErrReader(bytes.NewReader(log)),
			} {
				if got, err := readInBlocks(source, n); !reflect.DeepEqual(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
					t.Errorf("%s in blocks of %d: got %d entries and %v, want %d and %v", name, n, len(got), err, len(want), wantErr)
				}
			}
		}
		if _, err := readInBlocks(io.MultiReader(bytes.NewReader(whole), iotest.ErrReader(os.ErrClosed)), 9); !errors.Is(err, os.ErrClosed) {
			t.Errorf("%s: got %v, want the source's error", name, err)
		}
	}
	for _, text := range []string{"", "10 abc"} {
		if _, err := readInBlocks(strings.NewReader(text), 9); !errors.Is(err, ErrNotBinary) {
			t.Errorf("%q: got %v, want ErrNotBinary", text, err)
		}
	}
}

func TestCheckerAndChainMatchTheirModels(t *testing.T) {
	var checker Checker
	for name, log := range binaryLogs(t) {
		entries, err := Parse(log)
		if err != nil {
			t.Fatal(err)
		}
		var want []int
		for i, e := range entries {
			switch i % 7 {
			case 1:
				e.Data[len(e.Data)-2] ^= 1
			case 2:
				e.TemplateHash[len(e.TemplateHash)-1] ^= 1
			}
			if !e.Intact() {
				want = append(want, i)
			}
		}
		if got := checker.Damaged(entries); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got damage at %v, want %v", name, got, want)
		}
		for _, h := range []crypto.Hash{crypto.SHA1, crypto.SHA256, crypto.SHA512} {
			for _, p := range []Padding{Native, Padded, PaddedOld} {
				pcr, last := make([]byte, h.Size()), 0
				for i, e := range entries {
					if e.PCR == 10 {
						pcr, last = sumOf(h, e.AppendExtension(pcr, h, p)), i+1
					}
				}
				chain := NewChain(h, 10, pcr, p)
				for part := range slices.Chunk(entries, replayBlock+5) {
					chain.Extend(part)
				}
				if chain.Matched() != last {
					t.Errorf("%s in %v with padding %d: matched %d, want %d", name, h, p, chain.Matched(), last)
				}
			}
		}
	}
}

func TestUsualFieldsMatchAnyFields(t *testing.T) {
	check := func(r Record) {
		got, err := r.Fields()
		if want, wantErr := r.anyFields(); !reflect.DeepEqual(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Errorf("%q: got %v and %v, want %v and %v", r.Data, got, err, want, wantErr)
		}
	}
	for _, name := range []string{"", "/bin/sh"} {
		r := NewRecord("sha256", bytes.Repeat([]byte{7}, 32), name)
		if _, _, ok := imang.Split(r.Template, r.Data); !ok {
			t.Errorf("%q misses the short cut", r.Data)
		}
		check(Record{Template: "ima-sig", Data: r.Data})
		for i := range r.Data {
			check(Record{Template: r.Template, Data: r.Data[:i]})
			for _, b := range []byte{0, 1, r.Data[i] + 1, r.Data[i] - 1} {
				check(Record{Template: r.Template, Data: slices.Replace(bytes.Clone(r.Data), i, i+1, b), Violation: i%2 == 0})
			}
		}
	}
}

package imalog

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func addLogs(f *testing.F, ascii bool) {
	for i, ev := range everyTemplate() {
		for _, k := range []kernel{plainKernel, {order: binary.BigEndian, bank: crypto.SHA256}} {
			if bin, text := k.write(ev, ev); ascii {
				f.Add(text, uint8(i))
			} else {
				f.Add(bin, uint8(i))
			}
		}
	}
}

// wantSound checks what holds of the entries of any log.
func wantSound(t *testing.T, entries []Entry) {
	var damaged []int
	for i, e := range entries {
		if !e.Intact() {
			damaged = append(damaged, i)
		}
		if bin, err := e.AppendBinary(nil); err == nil {
			wantSameRecords(t, "written again", mustParse(t, bin), []Entry{e})
		}
	}
	if got := new(Checker).Damaged(entries); !slices.Equal(got, damaged) {
		t.Fatalf("the Checker finds damage at %v, want %v", got, damaged)
	}
}

// Parse, a Decoder and a Reader agree on a binary log.
func FuzzBinary(f *testing.F) {
	addLogs(f, false)
	f.Fuzz(func(t *testing.T, log []byte, piece uint8) {
		pieces, piecesErr := decodeInPieces(log, int(piece)+1)
		blocks, blocksErr := readInBlocks(bytes.NewReader(log), int(piece)%4+1)
		if errors.Is(blocksErr, ErrNotBinary) {
			return
		}
		entries, err := Parse(log)
		if (err == nil) != (blocksErr == nil) || err == nil && piecesErr != nil {
			t.Fatalf("Parse gives %v, a Reader %v, and a Decoder %v", err, blocksErr, piecesErr)
		} else if err == nil {
			wantSameRecords(t, "in pieces", pieces, entries)
			wantSameRecords(t, "in blocks", blocks, entries)
			wantSound(t, entries)
		}
	})
}

// No text hides a record: a kernel's line after any other is either read or refused.
func FuzzASCII(f *testing.F) {
	addLogs(f, true)
	bin, last := plainKernel.write(measure("ima-ng", sha256Of("last"), text("/last")))
	f.Add([]byte("\ufeffme@host:~$ cat log\r\n"+strings.ReplaceAll(string(last), "/last\n", "/\ufffd \r\n")+"$ "), uint8(3))
	want := mustParse(f, bin)
	f.Fuzz(func(t *testing.T, log []byte, piece uint8) {
		_, _ = decodeInPieces(log, int(piece)+1)
		entries, err := Parse(log)
		if err != nil || entries[0].Line == 0 {
			return
		}
		wantSound(t, entries)
		// Under another encoding or other line ends, the last line would not be a kernel's.
		if bytes.IndexByte(log, 0) >= 0 || bytes.HasPrefix(log, []byte("\x1f\x8b")) {
			return
		}
		if longer, err := Parse(slices.Concat(log, []byte("\n"), last)); err == nil {
			wantSameRecords(t, "the last line", longer[len(longer)-1:], want)
		}
	})
}

// The short cut gives the fields that the layout does, and they are part of the data.
func FuzzFields(f *testing.F) {
	bin, _ := plainKernel.write(everyTemplate()...)
	for _, e := range mustParse(f, bin) {
		f.Add(e.Template, e.Data, e.Violation)
	}
	f.Fuzz(func(t *testing.T, template string, data []byte, violation bool) {
		r := Record{Template: template, Data: data, Violation: violation}
		got, err := r.Fields()
		if want, wantErr := r.anyFields(); !reflect.DeepEqual(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Fatalf("got %+v, %v; want %+v, %v", got, err, want, wantErr)
		}
		for _, part := range [][]byte{got.Digest, got.Name, got.Signature, got.Buffer} {
			if !violation && !bytes.Contains(r.Hashed(), part) {
				t.Errorf("no PCR covers %q", part)
			}
		}
		if h, known := Algorithm(got.Algorithm); slices.Contains(got.Name, 0) || got.IsBuffer && known && !bytes.Equal(sumOf(h, got.Buffer), got.Digest) {
			t.Errorf("got %+v", got)
		}
	})
}

// Whatever a file is called, the ASCII form gives the records of the binary one.
func FuzzNames(f *testing.F) {
	f.Add("/a\n10", true)
	f.Add("\r\n\r", false)
	f.Fuzz(func(t *testing.T, name string, signed bool) {
		name = strings.NewReplacer(" ", "_", "\x00", "_").Replace("/" + name[:min(len(name), 254)])
		ev := measure("ima-ng", sha256Of(name), text(name))
		if signed {
			ev = measure("ima-sig", sha256Of(name), text(name), make(raw, 20))
		}
		bin, ascii := plainKernel.write(ev, ev)
		wantForm(t, "ASCII", ascii, mustParse(t, bin), 7)
	})
}

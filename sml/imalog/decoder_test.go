package imalog

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestEveryTemplateInEveryForm(t *testing.T) {
	events := everyTemplate()
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		bin, _ := kernel{order: order, bank: crypto.SHA1}.write(events...)
		want := mustParse(t, bin)
		if len(want) != len(events) {
			t.Fatalf("%d records, want %d", len(want), len(events))
		}
		for _, k := range []kernel{
			{order, crypto.SHA1, false}, {order, crypto.SHA256, false}, {order, crypto.SHA384, false},
			{order, crypto.SHA512, false}, {order, crypto.SHA3_256, false}, {order, crypto.SHA384, true},
		} {
			t.Run(k.String(), func(t *testing.T) {
				bin, ascii := k.write(events...)
				wantForm(t, "binary", bin, want, 1, 61)
				wantForm(t, "ASCII", ascii, want, 1, 61)
				for i, e := range mustParse(t, bin) {
					_, err := e.Fields()
					if err != nil || !e.Intact() || e.PCR != events[i].pcr || e.Violation != events[i].violation {
						t.Errorf("record %d: %+v, intact %v, %v", i+1, e, e.Intact(), err)
					}
				}
			})
		}
	}
}

func TestASCIIAfterAnEditor(t *testing.T) {
	bin, ascii := plainKernel.write(everyTemplate()...)
	want := mustParse(t, bin)
	replace := func(pattern, with string) []byte {
		return regexp.MustCompile(pattern).ReplaceAll(ascii, []byte(with))
	}
	for name, log := range map[string][]byte{
		"CRLF":            replace("\n", "\r\n"),
		"stripped spaces": replace(" +\n", "\n"),
		"stripped, CRLF":  replace(" *\n", "\r\n"),
		"upper case":      regexp.MustCompile(`[0-9a-f]{10,}`).ReplaceAllFunc(ascii, bytes.ToUpper),
		"blank lines":     replace(`(?m)^[ 0-9]\d [0-9a-f]{40} `, "\n\n$0"),
		"unpadded PCR":    replace(`(?m)^ (\d )`, "$1"),
		"no last newline": ascii[:len(ascii)-1],
		"byte order mark": append([]byte("\ufeff"), ascii...),
	} {
		t.Run(name, func(t *testing.T) { wantForm(t, name, log, want, 1, 100) })
	}
}

func TestViolationSpanningLines(t *testing.T) {
	zero := digest{"sha256", make([]byte, 32)}
	bin, ascii := plainKernel.write(violate("ima-sig", zero, text("/a\nb"), raw(nil)))
	wantForm(t, "ima-sig", ascii, mustParse(t, bin), 1)
	bin, ascii = plainKernel.write(violate("ima-ng", zero, text("/a\nb")), violate("ima-ng", zero, text("/c\n\nd")))
	wantForm(t, "ima-ng", ascii, mustParse(t, bin), len(ascii))
	if line := mustParse(t, ascii)[1].Line; line != 3 {
		t.Errorf("the second record is at line %d, want 3", line)
	}
}

func TestUnknownTemplate(t *testing.T) {
	d := sha256Of("file")
	bin, ascii := plainKernel.write(
		measure("ima-next", d, text("boot_aggregate"), raw(nil), raw(nil), raw(nil)),
		measure("ima-next", d, text("/a\nb"), raw{0x12, 0x34}, u32(1000), u16(33188)),
		violate("ima-next", d, text("/c"), raw(nil), u32(0), u16(1)),
		measure("d-ng|n-ng|label", d, text("/d"), text("system_u")),
	)
	want := mustParse(t, bin)
	wantForm(t, "ASCII", ascii, want, 50)
	for _, e := range want {
		if _, err := e.Fields(); !errors.Is(err, ErrUnknownTemplate) || !e.Intact() {
			t.Errorf("%s: intact %v, %v", e.Template, e.Intact(), err)
		}
	}
	_, err := Parse(bytes.Replace(ascii, []byte("boot_"), []byte("root_"), 1))
	if !errors.Is(err, ErrUnknownTemplate) || !strings.Contains(err.Error(), "line 1") {
		t.Errorf("unconfirmed unknown template: %v", err)
	}
}

func TestAlteredRecordIsReturned(t *testing.T) {
	bin, ascii := plainKernel.write(everyTemplate()...)
	for _, name := range []string{"/nine", "/two", "/v2", "/old with", "/last"} {
		alter := func(log []byte) []byte { return bytes.Replace(log, []byte(name), []byte("!"+name[1:]), 1) }
		entries := mustParse(t, alter(bin))
		wantForm(t, name, alter(ascii), entries)
		for i, e := range entries {
			if altered := bytes.Contains(e.Data, []byte("!"+name[1:])); e.Intact() == altered {
				t.Errorf("%s: record %d altered %v, intact %v", name, i+1, altered, e.Intact())
			}
		}
	}
}

func TestCutShort(t *testing.T) {
	first := measure("ima-ng", sha256Of("a"), text("/a"))
	for _, last := range []event{
		measure("ima-ng", sha256Of("b"), text("/name")),
		measure("ima-sig", sha256Of("b"), text("/name"), raw{3, 2, 1}),
		measure("ima", make(raw, 20), text("/name")),
	} {
		binStart, asciiStart := plainKernel.write(first)
		bin, ascii := plainKernel.write(first, last)
		for start, log := range map[int][]byte{len(binStart): bin, len(asciiStart): ascii[:len(ascii)-1]} {
			for end := start + 1; end < len(log); end++ {
				if _, err := Parse(log[:end]); err == nil || !strings.Contains(err.Error(), "record 2 at") {
					t.Fatalf("Parse(%q): %v", log[:end], err)
				}
				if got, err := decodeInPieces(log[:end], end); err != nil || len(got) != 1 {
					t.Fatalf("decoding %q: %d records, %v", log[:end], len(got), err)
				}
			}
		}
	}
}

func TestBadInput(t *testing.T) {
	bin, ascii := plainKernel.write(measure("ima-ng", sha256Of("a"), text("/a")))
	damaged := func(at int, b byte) string {
		second := bytes.Clone(bin)
		second[at] = b
		return string(bin) + string(second)
	}
	place := fmt.Sprintf("record 2 at byte offset %d: ", len(bin))
	hash, zeros := strings.Repeat("ab", 20), strings.Repeat("0", 40)
	for _, c := range []struct{ log, want string }{
		{"", "empty"},
		{"\n \r\n", "empty"},
		{"\x1b[31mhello\n", `line 1: want a PCR index, a template hash and a template name, got "\x1b[31mhello"`},
		{string(make([]byte, 200)), "record 1 at byte offset 0: no PCR index"},
		{damaged(3, 1), place + "16777226 is not a PCR index"},
		{damaged(26, 1), place + "a template name cannot have"},
		{damaged(28, 0), place + `"\x00ma-ng" is not a template name`},
		{damaged(37, 1), place + "the record is larger than 16 MiB"},
		{string(ascii) + "\nrubbish\n", "record 2 at line 3"},
		{"10 " + hash + " ima-ng sha256:xyz /a\n", "field 1: want pairs of hex digits"},
		{"10 " + hash + " ima-ng abcd /a\n", "want ALGORITHM:HEX"},
		{"10 " + hash + " n-ng|imode /a 65536\n", "field 2: want a decimal number"},
		{"10 " + hash + " ima " + hash + " " + strings.Repeat("n", 256) + "\n", "at most 255 bytes"},
		{"10 " + zeros + " ima-ng sha1:0000\n", "ends before the name"},
		{"10 " + zeros + " ima-ng sha1:0000", "ends in the middle"},
	} {
		if _, err := Parse([]byte(c.log)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("Parse(%.70q): %v, want %q", c.log, err, c.want)
		}
	}
}

func TestDecoderErrorIsPermanent(t *testing.T) {
	var d Decoder
	if _, err := d.Write([]byte("rubbish\n")); err != nil {
		t.Fatal(err)
	}
	_, _, first := d.Next()
	_, _, again := d.Next()
	_, write := d.Write([]byte("more"))
	if first == nil || !errors.Is(again, first) || !errors.Is(write, first) {
		t.Errorf("got %v, then %v, then %v", first, again, write)
	}
}

func TestLongRecords(t *testing.T) {
	content := strings.Repeat("b", 1<<18)
	bin, ascii := plainKernel.write(measure("ima-buf", sha256Of(content), text("table"), raw(content)),
		measure("ima-ng", sha256Of(""), text(strings.Repeat("/d\n", 1300)+"end")))
	wantForm(t, "ASCII", ascii, mustParse(t, bin), 4096)
	if _, err := decodeInPieces(bytes.Repeat([]byte("1"), maxText+1), 8<<20); !errors.Is(err, errTooLarge) {
		t.Errorf("an endless line: %v", err)
	}
}

func TestBinaryRecordsAreNotCopied(t *testing.T) {
	one, _ := plainKernel.write(everyTemplate()[:4]...)
	allocations := func(log []byte) float64 {
		return testing.AllocsPerRun(3, func() { mustParse(t, log) })
	}
	if few, many := allocations(one), allocations(bytes.Repeat(one, 100)); many > few+1 {
		t.Errorf("%v allocations for 4 records, %v for 400", few, many)
	}
}

package imalog

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
)

// This file is a plain model of how the kernel writes its log. It shares no
// code with the package.

// A value is one field. Its type says how the kernel stores and prints it.
type value interface {
	encode(order binary.AppendByteOrder) (stored []byte, printed string)
}

type (
	raw    []byte
	text   string
	u32    uint32
	u16    uint16
	digest struct {
		prefix string
		sum    []byte
	}
)

func (v raw) encode(binary.AppendByteOrder) ([]byte, string) {
	return v, fmt.Sprintf("%x", []byte(v))
}

func (v text) encode(binary.AppendByteOrder) ([]byte, string) {
	return []byte(v + "\x00"), string(v)
}

func (v u32) encode(order binary.AppendByteOrder) ([]byte, string) {
	return order.AppendUint32(nil, uint32(v)), fmt.Sprint(v)
}

func (v u16) encode(order binary.AppendByteOrder) ([]byte, string) {
	return order.AppendUint16(nil, uint16(v)), fmt.Sprint(v)
}

func (v digest) encode(binary.AppendByteOrder) ([]byte, string) {
	return append([]byte(v.prefix+":\x00"), v.sum...), fmt.Sprintf("%s:%x", v.prefix, v.sum)
}

type event struct {
	pcr       uint32
	template  string
	violation bool
	values    []value
}

func measure(template string, values ...value) event {
	return event{pcr: 10, template: template, values: values}
}

func violate(template string, values ...value) event {
	return event{pcr: 10, template: template, violation: true, values: values}
}

type kernel struct {
	order  binary.AppendByteOrder
	bank   crypto.Hash
	padded bool
}

var plainKernel = kernel{order: binary.LittleEndian, bank: crypto.SHA1}

func (k kernel) String() string { return fmt.Sprintf("%v,%v,padded=%v", k.order, k.bank, k.padded) }

func sumOf(h crypto.Hash, data []byte) []byte {
	state := h.New()
	state.Write(data)
	return state.Sum(nil)
}

func (k kernel) write(events ...event) (bin, ascii []byte) {
	for _, ev := range events {
		var data, hashed []byte
		var words []string
		for _, v := range ev.values {
			stored, printed := v.encode(k.order)
			data = append(k.order.AppendUint32(data, uint32(len(stored))), stored...)
			words = append(words, printed)
		}
		if ev.template == "ima" {
			sum, name := ev.values[0].(raw), ev.values[1].(text)
			data = append(k.order.AppendUint32(bytes.Clone(sum), uint32(len(name))), name...)
			hashed = append(append(bytes.Clone(sum), name...), make([]byte, 256-len(name))...)
		} else {
			hashed = data
			data = append(k.order.AppendUint32(nil, uint32(len(data))), data...)
		}
		hash := make([]byte, k.bank.Size())
		switch {
		case ev.violation:
		case k.padded:
			copy(hash, sumOf(crypto.SHA1, hashed))
		default:
			copy(hash, sumOf(k.bank, hashed))
		}
		bin = append(k.order.AppendUint32(bin, ev.pcr), hash...)
		bin = append(append(k.order.AppendUint32(bin, uint32(len(ev.template))), ev.template...), data...)
		ascii = fmt.Appendf(ascii, "%2d %x %s %s\n", ev.pcr, hash, ev.template, strings.Join(words, " "))
	}
	return bin, ascii
}

func sha256Of(content string) digest {
	sum := sha256.Sum256([]byte(content))
	return digest{"sha256", sum[:]}
}

// everyTemplate has each template and field, and names that span lines.
func everyTemplate() []event {
	d, zero, none := sha256Of("file"), digest{"sha256", make([]byte, 32)}, raw(nil)
	sig := raw{3, 2, 4, 0xde, 0xad}
	sha1Sum, md5Sum := raw(sumOf(crypto.SHA1, nil)), raw(sumOf(crypto.MD5, nil))
	return []event{
		{pcr: 0, template: "ima-ng", values: []value{d, text("boot_aggregate")}},
		{pcr: 9, template: "ima-ng", values: []value{d, text("/nine")}},
		{pcr: 23, template: "ima-ng", values: []value{digest{"sm3", d.sum}, text("/sm3")}},
		measure("ima", sha1Sum, text("/old")),
		measure("ima", sha1Sum, text("/old with  spaces")),
		measure("ima", sha1Sum, text(strings.Repeat("n", 255))),
		measure("ima", md5Sum, text("/md5\nsum")),
		violate("ima", make(raw, 20), text("/old-violation")),
		violate("ima", none, text("/violation-without-digest")),
		measure("ima-ng", d, text("/two\nlines")),
		measure("ima-ng", d, text("/ends\n\n")),
		measure("ima-ng", d, text("/return\r")),
		measure("ima-ng", d, text("/tab\t\xff\x1b")),
		violate("ima-ng", digest{"sha1", make([]byte, 20)}, text("/violation")),
		measure("ima-ngv2", digest{"verity:sha256", d.sum}, text("/verity")),
		measure("ima-sigv2", digest{"ima:sha256", d.sum}, text("/v2"), sig),
		measure("ima-sig", d, text("/a\n\n10\nb\n"), sig),
		measure("ima-sig", d, text("/unsigned\n"), none),
		violate("ima-sig", zero, text("/open"), none),
		measure("ima-buf", sha256Of("ro quiet"), text("kexec-cmdline"), raw("ro quiet")),
		measure("ima-modsig", d, text("/m.ko"), none, sha256Of("module"), raw{0x30, 0x82}),
		measure("ima-modsig", d, text("/plain"), none, none, none),
		measure("evm-sig", d, text("/evm"), raw{5, 2}, text("security.selinux|security.ima"),
			raw{1, 0, 0, 0, 1, 0, 0, 0}, raw{7, 8}, u32(1000), u32(4294967295), u16(0o100644)),
		measure("evm-sig", d, text("boot_aggregate"), none, none, none, none, none, none, none),
		violate("evm-sig", zero, text("/evm-open"), none, none, none, none, u32(1), u32(2), u16(3)),
		measure("n|imode|d|d-ngv2", text("/name\nfirst"), u16(1), sha1Sum, digest{"ima:sha256", d.sum}),
		measure("ima-cgpath", text("/usr/bin/dash:swapper/0"), text("/init.scope"), d, text("/cgpath")),
		measure("ima-cgpath", text("/two\nlines:swapper/0"), text("/"), d, text("/cg\npath")),
		violate("ima-cgpath", text("swapper/0"), text("/"), zero, text("/cgpath-open")),
		measure("ima-dep-cgn", text("swapper/0"), text("cafe"), d, text("/cgn")),
		measure("d-ng|n-ng|cg-path", d, text("/custom"), text("/system.slice")),
		measure("d-ng", d),
		measure("ima-ng", d, text("/last")),
	}
}

func mustParse(t testing.TB, log []byte) []Entry {
	t.Helper()
	entries, err := Parse(log)
	if err != nil {
		t.Fatal(err)
	}
	return entries
}

// decodeInPieces feeds log to a Decoder, size bytes at a time.
func decodeInPieces(log []byte, size int) (entries []Entry, err error) {
	var d Decoder
	for ; len(log) > 0; log = log[min(size, len(log)):] {
		if _, err := d.Write(log[:min(size, len(log))]); err != nil {
			return entries, err
		}
		for {
			e, ok, err := d.Next()
			if err != nil {
				return entries, err
			}
			if !ok {
				break
			}
			e.Data, e.TemplateHash = bytes.Clone(e.Data), bytes.Clone(e.TemplateHash)
			entries = append(entries, e)
		}
	}
	return entries, nil
}

func wantSameRecords(t testing.TB, what string, got, want []Entry) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		g, w := got[i].Record, want[i].Record
		if g.PCR != w.PCR || g.Template != w.Template || g.Violation != w.Violation || !bytes.Equal(g.Data, w.Data) {
			t.Fatalf("%s: record %d is %d %s %q, want %d %s %q", what, i+1, g.PCR, g.Template, g.Data, w.PCR, w.Template, w.Data)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: %d records, want %d", what, len(got), len(want))
	}
}

// wantForm checks that log gives the records of want, whole and in pieces.
func wantForm(t *testing.T, what string, log []byte, want []Entry, pieces ...int) {
	t.Helper()
	whole, err := Parse(log)
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	wantSameRecords(t, what, whole, want)
	for _, size := range pieces {
		got, err := decodeInPieces(log, size)
		if err != nil {
			t.Fatalf("%s in pieces of %d: %v", what, size, err)
		}
		wantSameRecords(t, fmt.Sprintf("%s in pieces of %d", what, size), got, want)
		for i := range got {
			if got[i].Line != whole[i].Line {
				t.Fatalf("%s in pieces of %d: record %d at line %d, want %d", what, size, i+1, got[i].Line, whole[i].Line)
			}
		}
	}
}

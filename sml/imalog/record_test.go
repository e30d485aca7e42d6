package imalog

import (
	"bytes"
	"crypto"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func recordOf(t *testing.T, ev event) Record {
	t.Helper()
	bin, _ := plainKernel.write(ev)
	return mustParse(t, bin)[0].Record
}

func TestFields(t *testing.T) {
	d, name, sig := sha256Of("content"), []byte("/f"), raw{3, 2}
	md5Sum := sumOf(crypto.MD5, nil)
	for _, c := range []struct {
		event event
		want  Fields
	}{
		{measure("ima", raw(md5Sum), text("/f")), Fields{Algorithm: "md5", Digest: md5Sum, Name: name}},
		{measure("ima-sigv2", digest{"ima:sha256", d.sum}, text("/f"), sig),
			Fields{Algorithm: "sha256", Digest: d.sum, Name: name, Signature: sig}},
		{measure("ima-ngv2", digest{"verity:sha256", d.sum}, text("/f")),
			Fields{Algorithm: "verity:sha256", Digest: d.sum, Name: name}},
		{measure("ima-modsig", d, text("/f"), raw(nil), sha256Of("other"), sig),
			Fields{Algorithm: "sha256", Digest: d.sum, Name: name}},
		{measure("d-ng|d|n-ng", d, raw(md5Sum), text("/f")), Fields{Algorithm: "sha256", Digest: d.sum, Name: name}},
		{measure("ima-buf", d, text("/f"), raw("content")),
			Fields{Algorithm: "sha256", Digest: d.sum, Name: name, Buffer: []byte("content"), IsBuffer: true}},
		// A file under ima_template=ima-buf, and a signed file relabelled as a buffer.
		{measure("ima-buf", d, text("/f"), raw(nil)), Fields{Algorithm: "sha256", Digest: d.sum, Name: name}},
		{measure("ima-buf", d, text("/f"), sig), Fields{Algorithm: "sha256", Digest: d.sum, Name: name, Buffer: sig}},
	} {
		if got, err := recordOf(t, c.event).Fields(); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v, want %+v", c.event.template, got, err, c.want)
		}
	}
}

func TestFieldsAreStrict(t *testing.T) {
	d := sha256Of("content")
	for _, ev := range []event{
		measure("ima-ng", d),
		measure("ima-ng", d, text("/f"), raw(nil)),
		measure("ima-ng", d, raw("/unterminated")),
		measure("ima-ng", d, text("/a\x00b")),
		measure("ima-ng", digest{"sha256", d.sum[:20]}, text("/f")),
		measure("ima-ng", raw("sha256"), text("/f")),
		measure("ima", make(raw, 20), text("/padding\x00")),
		measure("d|n", raw(d.sum), text("/f")),
		measure("n-ng|iuid", text("/f"), u16(1)),
	} {
		if got, err := recordOf(t, ev).Fields(); err == nil {
			t.Errorf("%+v gives %+v, want an error", ev, got)
		}
	}
}

func TestAppendBinary(t *testing.T) {
	want, _ := plainKernel.write(everyTemplate()...)
	var got []byte
	for _, e := range mustParse(t, want) {
		var err error
		if got, err = e.AppendBinary(got); err != nil {
			t.Fatal(err)
		}
	}
	if !bytes.Equal(got, want) {
		t.Error("the log differs after parsing and writing it")
	}
	for _, r := range []Record{{}, {Template: "a b"}, {Template: "ima", Data: []byte("short")},
		{Template: "ima-ng", PCR: 256}, {Template: "ima-buf", Data: make([]byte, maxRecord+1)}} {
		if _, err := r.AppendBinary(nil); err == nil {
			t.Errorf("template %q with %d bytes was written", r.Template, len(r.Data))
		}
	}
}

func TestNewRecord(t *testing.T) {
	d := sha256Of("content")
	got, want := NewRecord("sha256", d.sum, "/a b"), recordOf(t, measure("ima-ng", d, text("/a_b")))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAppendExtension(t *testing.T) {
	r := NewRecord("sha256", make([]byte, 32), "/f")
	violation := Record{Violation: true}
	for _, c := range []struct {
		record  Record
		padding Padding
		want    string
	}{
		{r, Native, fmt.Sprintf("%x", sumOf(crypto.SHA256, r.Data))},
		{r, Padded, fmt.Sprintf("%x%024d", sumOf(crypto.SHA1, r.Data), 0)},
		{r, PaddedOld, fmt.Sprintf("%x%024d", sumOf(crypto.SHA1, r.Data), 0)},
		{violation, Native, strings.Repeat("f", 64)},
		{violation, Padded, strings.Repeat("f", 64)},
		{violation, PaddedOld, strings.Repeat("f", 40) + strings.Repeat("0", 24)},
	} {
		if got := fmt.Sprintf("%x", c.record.AppendExtension([]byte{1}, crypto.SHA256, c.padding)); got != "01"+c.want {
			t.Errorf("violation %v, padding %d: got %s, want 01%s", c.record.Violation, c.padding, got, c.want)
		}
	}
	legacy := recordOf(t, measure("ima", make(raw, 20), text("/f")))
	if n := testing.AllocsPerRun(10, func() {
		var room [32]byte
		r.AppendExtension(room[:0], crypto.SHA256, Native)
		legacy.AppendExtension(room[:0], crypto.SHA1, Native)
	}); n != 0 {
		t.Errorf("%v allocations, want none", n)
	}
}

func TestMatch(t *testing.T) {
	entries := make([]Entry, 2*replayBlock+100)
	for i := range entries {
		entries[i].Record = NewRecord("sha1", make([]byte, 20), fmt.Sprint("/", i))
		entries[i].Violation = i == 3
		if i%3 == 1 {
			entries[i].PCR = 11
		}
	}
	replay := func(n int, p Padding) []byte {
		pcr := make([]byte, 32)
		for _, e := range entries[:n] {
			if e.PCR == 10 {
				pcr = sumOf(crypto.SHA256, e.AppendExtension(pcr, crypto.SHA256, p))
			}
		}
		return pcr
	}
	for _, p := range []Padding{Native, Padded, PaddedOld} {
		for _, want := range []int{1, 4, replayBlock, replayBlock + 2, len(entries)} {
			if n, ok := Match(entries, crypto.SHA256, 10, replay(want, p)); !ok || n != want {
				t.Errorf("padding %d: got %d, %v, want %d", p, n, ok, want)
			}
		}
	}
	pcr := replay(9, Native)
	entries = entries[:20]
	refuse := func(what string, h crypto.Hash, index uint32, want []byte) {
		if n, ok := Match(entries, h, index, want); ok {
			t.Errorf("%s matches %d entries", what, n)
		}
	}
	refuse("an unextended PCR", crypto.SHA256, 12, make([]byte, 32))
	refuse("another PCR", crypto.SHA256, 11, pcr)
	refuse("a short value", crypto.SHA256, 10, pcr[:20])
	refuse("no hash", 0, 10, nil)
	entries[2].Violation = true
	refuse("a record hidden as a violation", crypto.SHA256, 10, pcr)
}

package policy

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"example.com/dendro/internal/format/input"
)

// usual are policies that the short cut must take.
var usual = []string{
	`{"digests":{"/a":["` + sum("1") + `"]}}`,
	"\r\n{\"meta\": {\"digests\": {\"/x\": []}},\n\"digests\"\t: {\n \"/a\" : [ \"" + sum("1") + "\" , \"sha256:" + sum("2") + "\" ] ,\r\n \"\": [ ]\n }\n}\n",
	`{"excludes": ["/b"], "digests": {"/a": ["` + sum("1") + `"], "/b": [], "/\u0061": ["` + sum("2")[:40] + `"]}, "keyrings": {".ima": ["` + sum("3") + `"]}}`,
	`{"digests": {"/\"\\": ["\u0030` + sum("1")[1:] + `"], "\ud83d\udcff\ud800` + "\xff\x7f" + `": ["0x` + sum("2")[2:] + `"]}, "ima": {"dm_policy": {}, "ignored_keyrings": ["k"]}}`,
	`{"digests": {"/a/b": [], "/c/d": ["` + sum("1") + `"], "/c/e": [], "/a/b": [], "/c/d": []}}`,
	`{"hashes": {"/h": []}, "format": "x", "digests": {"/a/name/of/some/length": []}, "ima-buf": {"b": []}}`,
}

// unusual are those in which "digests" is not what it first seems.
var unusual = []string{
	`{"digests": {"/a": ["` + sum("1") + `"]}, "digests": {}}`,
	`{"digests": {"/a": ["` + sum("1") + `"]}, "\u0064igests": null}`,
	`{"\u0064igests": {"/b": []}, "digests": {"/a": []}}`,
	`{"digests": {"/a": ["` + sum("1") + `"]}, "payload": "e30="}`,
	`{"digests": {"/a": []}, "meta": {"version": 2}}`,
	`{"x": "digests", "y": {"digests": {"/a": []}}}`,
	`{"digests": {"/a": [],}}`,
	`{"digests": {"/a": [,"` + sum("1") + `"]}}`,
	`{"digests": {"/a": ["` + sum("1") + `",]}}`,
	`{"digests": {"/a": null}}`,
	`[{"digests": {"/a": []}}]`,
}

func samePolicy(t *testing.T, got, want *Policy) {
	t.Helper()
	for _, pair := range [][2]*table{{&got.files, &want.files}, {&got.keyrings, &want.keyrings}, {&got.buffers, &want.buffers}} {
		if a, b := listed(pair[0]), listed(pair[1]); pair[0].names != pair[1].names || !maps.EqualFunc(a, b, slices.Equal) {
			t.Fatalf("got %.300q, want %.300q", fmt.Sprint(a), fmt.Sprint(b))
		}
	}
	rest := func(p *Policy) string {
		return fmt.Sprintf("%q %q %q %v", p.excludes.Sources(), p.ignoredKeyrings, p.Limits(), p.Fingerprint())
	}
	if rest(got) != rest(want) {
		t.Fatalf("got %s, want %s", rest(got), rest(want))
	}
}

// checkUsual requires that what the short cut takes is what the long way gives.
func checkUsual(t *testing.T, text []byte, window int) (taken bool) {
	t.Helper()
	var hashed bytes.Buffer
	got, ok := scanUsual(iotest.HalfReader(bytes.NewReader(text)), len(text), window, &hashed)
	if !ok {
		return false
	}
	want, _, err := parseAny(text)
	if want == nil {
		t.Fatalf("with a window of %d, it took %q, which is no policy: %v", window, text, err)
	}
	samePolicy(t, got, want)
	// The fingerprint must be that of Parse, which hashes what these leave.
	if object, ok := input.JSON(text); !ok || !input.IsPlain(text) || !bytes.Equal(hashed.Bytes(), object) {
		t.Fatalf("with a window of %d, it hashed %q, want %q", window, hashed.Bytes(), object)
	}
	return true
}

func TestUsualInEveryWindow(t *testing.T) {
	const longestMember = 180
	for i, text := range slices.Concat(usual, unusual) {
		for window := 1; window < len(text)+3; window++ {
			fits := window >= longestMember || window > len(text)
			if taken := checkUsual(t, []byte(text), window); fits && taken != (i < len(usual)) {
				t.Errorf("%q with a window of %d: taken is %t", text, window, taken)
			}
		}
	}
}

func TestUsualWithAByteChanged(t *testing.T) {
	for _, text := range usual {
		for i := range len(text) {
			checkUsual(t, []byte(text[:i]), windowSize)
			checkUsual(t, []byte(text[:i]+text[i+1:]), windowSize)
			for _, c := range []byte("\x00\n\x1f \",:[]{}\\0g\x80") {
				checkUsual(t, slices.Concat([]byte(text[:i]), []byte{c}, []byte(text[i+1:])), 128)
			}
		}
	}
}

func FuzzUsual(f *testing.F) {
	for _, text := range slices.Concat(usual, unusual) {
		f.Add([]byte(text), uint8(200))
	}
	f.Fuzz(func(t *testing.T, text []byte, window uint8) {
		checkUsual(t, text, int(window))
		checkUsual(t, text, windowSize)
	})
}

func TestUsualWantsAllOfItsFile(t *testing.T) {
	text := usual[0] + "\n"
	for what, source := range map[string]io.Reader{
		"shrinks": strings.NewReader(usual[0]),
		"grows":   strings.NewReader(text + " x"),
		"fails":   io.MultiReader(strings.NewReader(text), iotest.ErrReader(errors.New("broken"))),
	} {
		if _, ok := scanUsual(source, len(text), windowSize, io.Discard); ok {
			t.Errorf("it took a file that %s", what)
		}
	}
}

// manyNames lists each name twice if there are more than 10,000.
func manyNames(n int) []byte {
	data := []byte(`{"digests": {"": []`)
	for i := range n {
		data = fmt.Appendf(data, `, "/usr/lib/x86_64-linux-gnu/package-%d/library.so": [%q]`, i%max(n/2, 10_000), sum(fmt.Sprint(i)))
	}
	return append(data, "}}"...)
}

func TestReadFileIsParse(t *testing.T) {
	large := manyNames(20_000)
	if !checkUsual(t, large, windowSize) {
		t.Error("the short cut did not take a large policy")
	}
	path := filepath.Join(t.TempDir(), "policy")
	for _, text := range slices.Concat(usual, unusual, slices.Collect(maps.Keys(refusals)), []string{
		string(large), string(large[:len(large)-1]), string(zipped([]byte(usual[0]))), "\ufeff" + usual[0], "$ cat policy\n" + usual[0], sum("1") + "  /a\n",
	}) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		want, wantErr := Parse([]byte(text), nil)
		if got, err := ReadFile(path, nil); fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Errorf("%.80q: got %v, want %v", text, err, wantErr)
		} else if err == nil {
			samePolicy(t, got, want)
		}
		if _, err := ReadFile(path, oddKeys("ec.pem")[0]); err == nil {
			t.Errorf("%.80q was taken as signed", text)
		}
	}
}

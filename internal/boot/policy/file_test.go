package bootpolicy

import (
	"bytes"
	"flag"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the golden file")

const golden = "testdata/v1/boot-policy.toml"

func parsed(t testing.TB, data []byte) *Policy {
	p, err := Parse(data)
	must(t, err)
	return p
}

func goldenText(t testing.TB) string {
	data, err := os.ReadFile(golden)
	must(t, err)
	return string(data)
}

func TestVersion1(t *testing.T) {
	if *update {
		p := trusting(t, bootOf(t, "ovmf/grub", before(8, "setparams", grubCommand("cryptomount -u 9a27e4d05b1f4c8693de08f7c2b6a541"))))
		must(t, p.Learn(bootOf(t, "ovmf/uki")))
		must(t, os.WriteFile(golden, p.text(), 0o644))
	}
	text := goldenText(t)
	p := parsed(t, []byte(text))
	if got := string(p.text()); got != text {
		t.Errorf("got\n%s", got)
	}
	expect(t, p, bootOf(t, "ovmf/uki"), "")
	expect(t, p, bootOf(t, "ovmf/grub", otherKernel, before(8, "setparams", grubCommand("cryptomount -u "+strings.Repeat("0", 32)))), "")
	expect(t, p, bootOf(t, "ovmf/grub", otherLine), "cmdline")

	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	for _, saved := range []string{"\ufeff" + crlf, string(wide("\ufeff" + crlf)), strings.ReplaceAll(text, "\n", "\r"), "$ cat boot.toml\n" + text + "$ "} {
		if parsed(t, []byte(saved)).Fingerprint() != p.Fingerprint() {
			t.Errorf("%.30q reads differently", saved)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	text := goldenText(t)
	for _, c := range []struct{ old, with, want string }{
		{"version = 1", "version = 2\nnew = 1", "line 2: this is version 2"},
		{"secure_boot =", "secureboot =", `line 6: unknown key "secureboot"`},
		{`"on"`, `"yes"`, `line 6: secure_boot is "on"`},
		{`"on"`, `true`, "line 6: "},
		{"9, 11", "9, 10", "line 5: pcrs takes"},
		{`sbat = "2`, `sbat = "`, "line 7: sbat is ten digits"},
		{"authorities = [\n  \"", "authorities = [\n  \"x", "line 11: want a digest"},
		{"\nloader = ", "\nloaders = ", `: unknown part "loaders"`},
		{`["mok"]`, `["moc"]`, `: unknown part "moc"`},
		{"pcr14 =", "pcr16 =", `: unknown key "pcr16"`},
		{text[strings.Index(text, "[digests]"):], "", "cut short"},
		{text, "", "empty"},
		{text, `{"a": 1}`, "not a boot policy"},
		{text, "\x7fELF\x02\x01", "this is an ELF program"},
	} {
		if _, err := Parse([]byte(strings.Replace(text, c.old, c.with, 1))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: want %q, got %v", c.with, c.want, err)
		}
	}
}

func TestTextFromALogStaysText(t *testing.T) {
	b := bootOf(t, "ovmf/grub", edited(" ro ", " ro \x1b[2J\"]\n\xff "))
	expect(t, learned(t, b), b, "")
	faults, _ := learned(t, bootOf(t, "ovmf/grub")).Judge(b, nil)
	if len(faults) != 1 || strings.ContainsAny(faults[0].Detail, "\x1b\n") || bytes.ContainsRune(learned(t, b).text(), 0x1b) {
		t.Errorf("%+v", faults)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(goldenText(f)))
	f.Add(refStateOf(f, nil))
	b := bootOf(f, "ovmf/grub")
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse(data)
		if err != nil {
			return
		}
		if p.Judge(b, nil); p.choices == nil {
			stored(t, p)
		}
	})
}

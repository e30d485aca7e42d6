package config

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
)

func TestFileAsItMayArrive(t *testing.T) {
	const clean = "# Réglages\nbatch = 7\npcrs = [\n  23,\n]\n"
	want, err := load(t, clean)
	if err != nil || want.Batch != 7 {
		t.Fatal(want, err)
	}
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+strings.ReplaceAll(clean, "\n", " \r\n\r\n"))))
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	_, _ = z.Write(wide)
	_ = z.Close()
	for _, file := range []string{
		"\ufeff" + clean, string(wide), packed.String(), strings.ReplaceAll(clean, "\n", "\r"), "[me@host ~]$ cat d.toml\n" + clean + "[me@host ~]$ ",
	} {
		if got, err := load(t, file); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", file, got, err)
		}
	}
}

func TestFileRefusals(t *testing.T) {
	for file, want := range map[string]string{
		"$ cat d.toml\n\nbach = 1\n":              `d.toml:3: unknown key "bach"; the nearest is "batch"`,
		"[agent]# a table\nbatch = 1\n":           `d.toml:1: unknown table "agent"`,
		`{"digests": {}}`:                         "d.toml: this is a policy, not a configuration file",
		"measure func=BPRM_CHECK mask=MAY_EXEC\n": "this is a list of the kernel's IMA rules",
		strings.Repeat("batch = 1\n", 110_000):    "d.toml: the file is over the limit of 1 MiB",
	} {
		if _, err := load(t, file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", file, err, want)
		}
	}
}

package imalog

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"golang.org/x/text/encoding/charmap"
)

type change struct {
	name  string
	apply func(string) string
}

func replacing(name, pattern, with string) change {
	re := regexp.MustCompile(pattern)
	return change{name, func(log string) string { return re.ReplaceAllString(log, with) }}
}

func around(above, below string) change {
	return change{above, func(log string) string { return above + log + below }}
}

func inUTF16(name, mark string, order binary.ByteOrder, read func(string) string) change {
	return change{name, func(log string) string {
		data, _ := binary.Append(nil, order, utf16.Encode([]rune(mark+read(log))))
		return string(data)
	}}
}

func misread(page *charmap.Charmap) func(string) string {
	return func(log string) string {
		text, _ := page.NewDecoder().String(log)
		return text
	}
}

// journey lists what can happen to a log, in order. At each stage one change or none applies.
func journey() [][]change {
	hashes := regexp.MustCompile(`(?m)[ :][0-9a-f]{10,}\b`)
	return [][]change{
		{{"upper case", func(log string) string { return hashes.ReplaceAllStringFunc(log, strings.ToUpper) }}},
		{replacing("stripped", " +\n", "\n"), replacing("padded", "\n", "  \n")},
		{replacing("blank lines", "\n", "\n\n"), replacing("lines of spaces", "\n", "\n \t \n")},
		{
			around("root@host:~# cat /sys/kernel/security/ima/ascii_runtime_measurements\n", "root@host:~# "),
			around("\n[me@host ~]$ sudo cat ascii_runtime_measurements\n[sudo] password for me: \n", "[me@host ~]$ \n"),
			around("PS C:\\Users\\me> ssh host cat log\nme@host's password:\n", "Connection to host closed.\nPS C:\\Users\\me>"),
			around("$ cat log\n", "$\n"),
		},
		{{"no last newline", func(log string) string { return strings.TrimSuffix(log, "\n") }}},
		{replacing("CRLF", "\n", "\r\n"), replacing("CR", "\n", "\r"), replacing("CRCRLF", "\n", "\r\r\n")},
		{
			around("\ufeff", ""),
			inUTF16("UTF-16 LE", "\ufeff", binary.LittleEndian, strings.Clone), inUTF16("UTF-16 BE", "\ufeff", binary.BigEndian, strings.Clone),
			inUTF16("bare UTF-16 LE", "", binary.LittleEndian, strings.Clone), inUTF16("bare UTF-16 BE", "", binary.BigEndian, strings.Clone),
			inUTF16("code page 437", "\ufeff", binary.LittleEndian, misread(charmap.CodePage437)),
			inUTF16("Latin-1", "\ufeff", binary.LittleEndian, misread(charmap.ISO8859_1)),
		},
		{{"gzip", func(log string) string {
			var b bytes.Buffer
			z, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
			_, _ = z.Write([]byte(log))
			_ = z.Close()
			return b.String()
		}}},
	}
}

// shortened keeps the first records of a log, the last, and all that are unusual.
func shortened(log []byte) string {
	lines, usual := bytes.SplitAfter(log, []byte("\n")), regexp.MustCompile(`^10 0?[1-9a-f]\w+ \S+ \S+ /(?:usr|etc|lib)/[ -~]*\n`)
	if len(lines) < 20 {
		return string(log)
	}
	return string(bytes.Join(slices.Concat(lines[:5], slices.DeleteFunc(slices.Clone(lines[5:len(lines)-5]), usual.Match), lines[len(lines)-5:]), nil))
}

func TestCopiedLogsGiveTheSameRecords(t *testing.T) {
	zero := digest{"sha256", make([]byte, 32)}
	logs := map[string]string{}
	for _, template := range []string{"ima-ng", "ima-sig"} {
		fields := func(d digest, name string) []value { return []value{d, text(name), raw(nil)}[:len(template)-4] }
		_, ascii := plainKernel.write(measure(template, fields(sha256Of(""), "boot_aggregate")...),
			measure(template, fields(sha256Of(""), "/é")...), violate(template, fields(zero, "/ö")...),
			measure(template, fields(sha256Of(""), "/two\xe9lost\xff")...), violate(template, fields(zero, "/last")...))
		logs[template] = string(ascii)
	}
	for _, pattern := range []string{testLogs + "/*/ascii*", sharedLogs + "/*/*/ascii*"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			logs[path] = shortened(readFile(t, path))
		}
	}
	stages := journey()
	for name, log := range logs {
		want, random := mustParse(t, []byte(log)), rand.New(rand.NewPCG(1, 2))
		check := func(changes ...change) {
			copied, what := log, name
			for _, c := range changes {
				copied, what = c.apply(copied), what+", "+c.name
			}
			got, err := Parse([]byte(copied))
			if err != nil {
				t.Fatalf("%s: %v", what, err)
			}
			wantSameRecords(t, what, got, want)
		}
		for _, c := range slices.Concat(stages...) {
			check(c)
		}
		for range 20 {
			var changes []change
			for _, stage := range stages {
				if random.IntN(3) > 0 {
					changes = append(changes, stage[random.IntN(len(stage))])
				}
			}
			check(changes...)
		}
	}
}

func TestNamesWithLineEndsSurviveAConversion(t *testing.T) {
	d := sha256Of("")
	bin, ascii := plainKernel.write(measure("ima-ng", d, text("/first")), measure("ima-ng", d, text("/a\rb")),
		measure("ima-ng", d, text("/c\nd")), measure("ima-ng", d, text("/e\n$")))
	for _, c := range []change{{"nothing", strings.Clone}, replacing("CR", "\n", "\r"), replacing("blank lines", "\n", "\n\n"), around("# cat\n", "# ")} {
		wantForm(t, c.name, []byte(c.apply(string(ascii))), mustParse(t, bin))
	}
	bin, ascii = plainKernel.write(measure("ima-ng", d, text("/a\rb\r\r")))
	wantForm(t, "the first name", ascii, mustParse(t, bin))
}

// TestDamagedRecordIsNeverSkipped puts one where a prompt or the rest of a name could be.
func TestDamagedRecordIsNeverSkipped(t *testing.T) {
	zero := digest{"sha256", make([]byte, 32)}
	line := func(ev event) string {
		_, ascii := plainKernel.write(ev)
		return string(ascii)
	}
	good, record := line(measure("ima-sig", sha256Of("a"), text("/a"), raw(nil))), line(measure("ima-ng", sha256Of("b"), text("/b$")))
	damaged := []string{"# " + record, "$ " + record, "> " + record, "me@host:~$ cat log" + record, "1O" + record[2:], record[3:],
		record[:20] + record[21:], record[50:], strings.ReplaceAll(record, " ", "\t"), record[:12] + "\n"}
	for _, before := range []string{
		"", "$ cat log\n", good, line(violate("ima-ng", zero, text("/open"))),
		strings.ReplaceAll(good+line(violate("ima-modsig", zero, text("/open"), raw(nil), raw(nil), raw(nil))), "   \n", "\n"),
	} {
		var logs []string
		for _, bad := range damaged {
			logs = append(logs, before+bad+good, before+bad, before+bad+"$ \n")
		}
		for cut := 1; cut < len(record)-1; cut++ {
			logs = append(logs, before+record[:cut])
		}
		for _, log := range logs {
			if entries, err := Parse([]byte(log)); err == nil && !slices.ContainsFunc(entries, func(e Entry) bool { return !e.Intact() }) {
				t.Errorf("%q passes", log)
			}
		}
	}
	if _, err := Parse([]byte(good + "$ cat more\n" + good)); err == nil || !strings.Contains(err.Error(), "record 2 at line 2") {
		t.Errorf("a prompt between records: %v", err)
	}
}

func TestAlteredRecordBetweenPrompts(t *testing.T) {
	_, ascii := plainKernel.write(measure("ima-ng", sha256Of("a"), text("/é")))
	entries := mustParse(t, []byte("$ cat log\n\n"+strings.Replace(string(ascii), "é", "è", 1)+"$ "))
	if f, _ := entries[0].Fields(); len(entries) != 1 || entries[0].Intact() || entries[0].Line != 3 || string(f.Name) != "/è" {
		t.Errorf("got %+v", entries)
	}
}

package imalog

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"example.com/dendro/internal/format/input"
)

// The work, in bytes, that failed readings of a whole log may cost: so much at
// the start, and so much more for each byte of it.
const (
	spareAtStart = 256 << 20
	sparePerByte = 16
	costPerTry   = 256
)

// copyState is what is known of an ASCII log that is all here, and may have come
// by way of a terminal or an editor. It is zero for a log that is still growing.
type copyState struct {
	whole   bool
	trailer int              // bytes of prompts at the end
	spare   int64            // work that is left for further readings
	page    *charmap.Charmap // in which UTF-8 was misread
}

// openText starts the decoder on a whole ASCII log.
func (d *Decoder) openText(text []byte) {
	if lines := input.Lines(text); &lines[0] != &text[0] && !firstNameHasCR(text) {
		text = lines
	}
	start, end := input.Content(text)
	d.form, d.pending = asciiForm, text
	d.ascii.copyState = copyState{whole: true, trailer: len(text) - end, spare: spareAtStart}
	if start > 0 {
		d.consumeText(start - 1)
	}
}

// firstNameHasCR reports whether what looks like the first line's end is in a name.
func firstNameHasCR(text []byte) bool {
	d := Decoder{pending: text, final: true, form: asciiForm}
	e, ok, _ := d.Next()
	f, _ := e.Fields()
	return ok && !e.Violation && e.Intact() && bytes.IndexByte(f.Name, '\r') >= 0
}

// exhausted reports whether the log has had its share of further readings.
// A record that needs one then counts as altered.
func (s *copyState) exhausted() bool { return s.whole && s.spare < 0 }

// confirmRestored is confirm for a record whose name was changed by a
// conversion of the whole file. Only the template hash can accept a reading.
func (s *asciiState) confirmRestored(e *Entry, text []byte) bool {
	l, known := s.layout(e.Template)
	if !s.whole || !known || len(text) > maxRetried {
		return false
	}
	try := func(reading []byte) bool { return !s.exhausted() && s.confirmLayout(e, &l, reading) }
	text = withoutCR(text)
	for _, change := range [...][2]string{{"\n", "\r"}, {"\n\n", "\n"}} {
		if bytes.Contains(text, []byte(change[0])) && try(bytes.ReplaceAll(text, []byte(change[0]), []byte(change[1]))) {
			return true
		}
	}
	if utf8.RuneCount(text) == len(text) {
		return false
	}
	// Windows shells read a program's output in their code page.
	for _, page := range [...]*charmap.Charmap{charmap.CodePage437, charmap.CodePage850, charmap.Windows1252, charmap.CodePage852, charmap.CodePage866} {
		if reading, ok := encode(page, text); ok && try(reading) {
			if utf8.Valid(reading) {
				s.page = page
			}
			return true
		}
	}
	return s.confirmLost(bytes.Split(text, []byte(string(utf8.RuneError))), try)
}

// encode returns the bytes that give text in a code page. As in Windows and in
// Latin-1, a control character that the page lacks stands for its own number.
func encode(page *charmap.Charmap, text []byte) (raw []byte, ok bool) {
	for _, c := range string(text) {
		b, ok := page.EncodeRune(c)
		if !ok && c >= 0xa0 {
			return nil, false
		} else if !ok {
			b = byte(c)
		}
		raw = append(raw, b)
	}
	return raw, true
}

// confirmLost searches for one or two bytes that were not UTF-8, and became
// replacement characters. parts are the text around those.
func (s *asciiState) confirmLost(parts [][]byte, try func([]byte) bool) bool {
	if len(parts) < 2 || len(parts) > 3 {
		return false
	}
	for b := utf8.RuneSelf; b <= 0xff && !s.exhausted(); b++ {
		joined := slices.Concat(parts[0], []byte{byte(b)}, parts[1])
		if len(parts) == 2 && try(joined) || len(parts) == 3 && s.confirmLost([][]byte{joined, parts[2]}, try) {
			return true
		}
	}
	return false
}

// swallowsRecord reports whether the later lines of a record that no hash
// confirms are more than the rest of its name. They may be a damaged record,
// which must not vanish into a violation.
func (s *asciiState) swallowsRecord(template string, text []byte) bool {
	if l, ok := s.layout(template); ok && bytes.Count(bytes.TrimRight(text, " \r"), []byte(" ")) >= l.n {
		return true
	}
	_, later, _ := cutLine(text)
	for line := range bytes.Lines(later) {
		if name, _, _ := bytes.Cut(line, []byte(" ")); s.whole && input.HasHash(name) {
			return true
		}
	}
	return false
}

package imalog

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
)

const (
	// maxText is the longest ASCII record: hex doubles the data.
	maxText = 2*maxRecord + 1024
	// maxLines is the most lines in a record: a path has at most 4096 bytes.
	maxLines = 4096
	// maxRetried is the longest text that is worth rebuilding many times over.
	maxRetried = 16 << 10
)

// asciiState is the position in an ASCII log, and what its confirmed records
// have shown about it. The records that no hash confirms are read the same way.
type asciiState struct {
	lines     int // consumed so far
	searched  int // bytes of pending input in which no record ended
	bigEndian bool
	plainLF   bool              // lines do not end in CRLF
	stripped  bool              // trailing spaces are gone
	guessed   map[string]layout // of unknown templates
	copyState
}

// A header is the start of an ASCII record: "PCR HASH TEMPLATE".
type header struct {
	pcr      uint32
	hash     []byte // in hex
	template []byte
	size     int // with the space before the first field
}

func parseHeader(line []byte) (h header, ok bool) {
	space := []byte(" ")
	index, rest, _ := bytes.Cut(bytes.TrimLeft(line, " \t"), space)
	h.hash, rest, _ = bytes.Cut(rest, space)
	h.template, rest, ok = bytes.Cut(rest, space)
	if !ok {
		h.template = bytes.TrimSuffix(h.template, []byte("\r"))
	}
	if len(index) > 3 || !slices.Contains(templateHashSizes[:], len(h.hash)/2) || !isHex(h.hash) {
		return header{}, false
	}
	pcr, err := strconv.ParseUint(string(index), 10, 8)
	h.pcr, h.size = uint32(pcr), len(line)-len(rest)
	return h, err == nil && validTemplateName(h.template)
}

func isHex(text []byte) bool {
	for _, c := range text {
		if lower := c | 0x20; (c < '0' || c > '9') && (lower < 'a' || lower > 'f') {
			return false
		}
	}
	return len(text)%2 == 0
}

func cutLine(b []byte) (line, rest []byte, ended bool) {
	return bytes.Cut(b, []byte("\n"))
}

func isBlank(text []byte) bool {
	return len(bytes.TrimLeft(text, " \t\r\n")) == 0
}

func (d *Decoder) nextASCII(e *Entry) error {
	s := &d.ascii
	// A long record that arrives in pieces is looked at once a line, not once a piece.
	var err error
	if len(d.pending) > maxRetried && !d.final && bytes.IndexByte(d.pending[s.searched:], '\n') < 0 {
		err = errShort
	} else {
		err = d.decodeASCII(e)
	}
	s.searched = 0
	if errors.Is(err, errShort) {
		if s.searched = len(d.pending); s.searched > maxText {
			return errTooLarge
		}
	}
	return err
}

func (d *Decoder) decodeASCII(e *Entry) error {
	line, _, ended := cutLine(d.pending)
	for isBlank(line) {
		if !ended && !d.final || len(d.pending) == 0 {
			return errShort
		}
		d.consumeText(len(line))
		line, _, ended = cutLine(d.pending)
	}
	if len(d.pending) <= d.ascii.trailer {
		d.consumeText(len(d.pending))
		return errShort
	}
	h, ok := parseHeader(line)
	if !ok {
		if !ended && !d.final {
			return errShort
		}
		return fmt.Errorf("want a PCR index, a template hash and a template name, got %.60q", line)
	}
	e.PCR, e.Line = h.pcr, d.ascii.lines+1
	e.Template, _ = d.templateName(h.template)
	e.TemplateHash, _ = hex.AppendDecode(nil, h.hash) // parseHeader has checked the digits
	e.Violation = allZero(e.TemplateHash)

	end, err := d.decodeFields(e, h.size, len(line))
	if err != nil {
		return err
	}
	if len(e.Data) > maxRecord {
		return errTooLarge
	}
	d.consumeText(end)
	return nil
}

// consumeText consumes n bytes and the line break after them, if it is there.
func (d *Decoder) consumeText(n int) {
	n = min(n+1, len(d.pending))
	d.ascii.lines += bytes.Count(d.pending[:n], []byte("\n"))
	d.ascii.spare += sparePerByte * int64(n)
	d.consume(n)
}

// decodeFields sets e.Data from the fields that begin at pending[start], in a
// line that ends at lineEnd. It returns where the record's text ends.
func (d *Decoder) decodeFields(e *Entry, start, lineEnd int) (end int, err error) {
	s, b := &d.ascii, d.pending
	if s.confirm(e, b[start:lineEnd]) {
		s.learn(e, b[start:], lineEnd-start)
		return lineEnd, nil
	}
	end, closed := lineEnd, lineEnd < len(b)
	if l, ok := s.layout(e.Template); !ok || nameMayContinue(&l, b[start:lineEnd]) {
		end, closed = recordEnd(b, lineEnd)
		if n, ok := s.confirmLines(e, b[start:end], lineEnd-start); ok {
			s.learn(e, b[start:], n)
			return start + n, nil
		}
	}

	// No hash confirms the record: it is a violation, altered, or not all here.
	if last := len(b) - s.trailer; end > last {
		end, closed = last, true
	}
	text := s.trimBlankLines(e.Template, b[start:end])
	ended := start+len(text) < len(b)
	switch {
	case closed:
	case e.Violation && (d.final || b[len(b)-1] == '\n'):
		if l, ok := s.layout(e.Template); ok && !d.final && s.lacksFields(&l, text) {
			return 0, errShort
		}
	case !d.final || !ended:
		return 0, errShort
	}
	if start+len(text) > lineEnd && (!ended || s.swallowsRecord(e.Template, text)) {
		text, ended = b[start:lineEnd], true
	}
	if err := s.assume(e, text); err != nil {
		if !closed && (!d.final || !ended) {
			return 0, errShort
		}
		return 0, err
	}
	return start + len(text), nil
}

// learn notes how the confirmed fields in text[:end] end. Without its line
// break, a record may yet get trailing spaces or a carriage return.
func (s *asciiState) learn(e *Entry, text []byte, end int) {
	if end == len(text) {
		return
	}
	if l, _ := s.layout(e.Template); s.lacksFields(&l, text[:end]) {
		s.stripped = true
	}
	s.plainLF = s.plainLF || !bytes.HasSuffix(text[:end], []byte("\r"))
}

// lacksFields reports whether text lacks separators in a log that has kept its
// trailing spaces, which means that it stops inside the name.
func (s *asciiState) lacksFields(l *layout, text []byte) bool {
	return !s.stripped && bytes.Count(text, []byte(" ")) < l.n-1
}

// nameMayContinue reports whether the line ends inside a name or before one.
func nameMayContinue(l *layout, line []byte) bool {
	last := bytes.Count(line, []byte(" "))
	return slices.Contains(l.fields[min(last, l.n-1):l.n], fileName)
}

// recordEnd extends a record from its first line over all that begin no other
// record. Since the kernel writes no space in a name, a name cannot imitate the
// start of a record. closed says that further input cannot move the end.
func recordEnd(b []byte, end int) (_ int, closed bool) {
	for range maxLines {
		if end+1 >= len(b) {
			return end, false
		}
		line, _, _ := cutLine(b[end+1:])
		if _, ok := parseHeader(line); ok {
			return end, true
		}
		end += 1 + len(line)
	}
	return end, end < len(b)
}

// trimBlankLines keeps a line of spaces if those are the record's separators.
func (s *asciiState) trimBlankLines(template string, text []byte) []byte {
	l, _ := s.layout(template)
	spaces := bytes.Count(text, []byte(" "))
	for {
		i := bytes.LastIndexByte(text, '\n')
		if i < 0 || !isBlank(text[i:]) {
			return text
		}
		own := bytes.Count(text[i:], []byte(" "))
		if spaces -= own; own > 0 && !s.stripped && spaces < l.n-1 {
			return text
		}
		text = text[:i]
	}
}

// confirmLines looks for the line of text, after the one that ends at first, at
// which the record matches its hash. What follows may be blank lines or rubbish.
func (s *asciiState) confirmLines(e *Entry, text []byte, first int) (end int, ok bool) {
	if whole := s.trimBlankLines(e.Template, text); len(whole) > first && s.confirm(e, whole) {
		return len(whole), true
	}
	// Each try hashes all the text before it, so the tries are limited. This is
	// enough for a file name that consists of line breaks. Where the layout must
	// be guessed, one try is already hundreds of hashes.
	maxTries := 256
	if _, known := templateLayout(e.Template); !known {
		maxTries = 2
	}
	end = first
	for try := 0; try < maxTries && !s.exhausted() && end < min(len(text), maxRetried); try++ {
		line, _, _ := cutLine(text[end+1:])
		if end += 1 + len(line); s.confirm(e, text[:end]) {
			return end, true
		}
	}
	return 0, false
}

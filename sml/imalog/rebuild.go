package imalog

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
)

// layout returns the layout of a template that is known or has been guessed.
func (s *asciiState) layout(template string) (layout, bool) {
	if l, ok := templateLayout(template); ok {
		return l, true
	}
	l, ok := s.guessed[template]
	return l, ok
}

// confirm reports whether some reading of text, the fields of an ASCII record,
// matches e's template hash. If so, it leaves that reading in e.Data.
func (s *asciiState) confirm(e *Entry, text []byte) bool {
	if e.Violation {
		return false
	}
	return bytes.IndexByte(text, '\r') >= 0 && s.confirmText(e, withoutCR(text)) || s.confirmText(e, text) ||
		s.confirmRestored(e, text)
}

func withoutCR(text []byte) []byte {
	text = bytes.TrimSuffix(text, []byte("\r"))
	return bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
}

func (s *asciiState) confirmText(e *Entry, text []byte) bool {
	if l, ok := s.layout(e.Template); ok && s.confirmLayout(e, &l, text) {
		return true
	}
	_, known := templateLayout(e.Template)
	return !known && !s.exhausted() && s.guess(e, text)
}

func (s *asciiState) confirmLayout(e *Entry, l *layout, text []byte) bool {
	for _, big := range [...]bool{s.bigEndian, !s.bigEndian} {
		s.spare -= int64(len(text)) + costPerTry
		if rebuild(e, l, text, big) != nil {
			return false
		}
		if e.Intact() {
			s.bigEndian = big
			return true
		}
	}
	return false
}

// assume sets e.Data to the reading of text that fits the log so far.
func (s *asciiState) assume(e *Entry, text []byte) error {
	l, ok := s.layout(e.Template)
	if !ok {
		return fmt.Errorf("%w %q: its data cannot be rebuilt from text; use binary_runtime_measurements",
			ErrUnknownTemplate, e.Template)
	}
	if bytes.HasSuffix(text, []byte("\r")) && (!s.plainLF || !nameMayContinue(&l, text)) {
		text = withoutCR(text)
	}
	if s.page != nil {
		if raw, ok := encode(s.page, text); ok {
			text = raw
		}
	}
	if bytes.Count(text, []byte(" ")) < l.nameIndex() {
		return fmt.Errorf("template %q: the line ends before the name", e.Template)
	}
	return rebuild(e, &l, text, s.bigEndian)
}

// rebuild sets e.Data to the template data that the kernel prints as text.
// Missing fields at the end are empty. Spaces beyond the separators belong to
// the name, as on kernels from before they became underscores.
func rebuild(e *Entry, l *layout, text []byte, bigEndian bool) error {
	var order byteOrder = binary.LittleEndian
	if bigEndian {
		order = binary.BigEndian
	}
	text = bytes.TrimRight(text, " ")
	if e.Template == legacyTemplate {
		return rebuildLegacy(e, text)
	}
	surplus := bytes.Count(text, []byte(" ")) - (l.n - 1)
	if surplus > 0 && l.nameIndex() < 0 {
		return fmt.Errorf("template %q has %d fields, got %d", e.Template, l.n, l.n+surplus)
	}
	data := make([]byte, 0, len(text)+6*l.n)
	for i, kind := range l.fields[:l.n] {
		var word []byte
		if kind == fileName {
			word, text = cutWords(text, 1+max(0, surplus))
			surplus = 0
		} else {
			word, text = cutWords(text, 1)
		}
		start := len(data)
		var err error
		if data, err = appendField(append(data, 0, 0, 0, 0), kind, word, order); err != nil {
			return fmt.Errorf("template %q, field %d: %w, got %.60q", e.Template, i+1, err, word)
		}
		order.PutUint32(data[start:], uint32(len(data)-start-4))
	}
	e.Data = data[:len(data):len(data)]
	return nil
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// cutWords cuts text at its nth space.
func cutWords(text []byte, n int) (words, rest []byte) {
	end := -1
	for range n {
		i := bytes.IndexByte(text[end+1:], ' ')
		if i < 0 {
			return text, nil
		}
		end += 1 + i
	}
	return text[:end], text[end+1:]
}

func rebuildLegacy(e *Entry, text []byte) error {
	digits, name := cutWords(text, 1)
	data, err := hex.AppendDecode(make([]byte, 0, len(text)+4), digits)
	size := len(data)
	data = append(binary.LittleEndian.AppendUint32(data, uint32(len(name))), name...)
	if digest, _, ok := splitLegacy(data); err != nil || !ok || len(digest) != size || len(name) == 0 {
		return errLegacyData
	}
	e.Data = data
	return nil
}

func appendField(data []byte, kind field, word []byte, order byteOrder) ([]byte, error) {
	if len(word) == 0 && kind != fileName && kind != processText && kind != namedDigest {
		return data, nil
	}
	switch kind {
	case fileName, xattrNames, processText:
		return append(append(data, word...), 0), nil
	case number32, number16:
		n, err := strconv.ParseUint(string(word), 10, 32)
		if err != nil || kind == number16 && n > math.MaxUint16 {
			return nil, errors.New("want a decimal number that fits the field")
		} else if kind == number16 {
			return order.AppendUint16(data, uint16(n)), nil
		}
		return order.AppendUint32(data, uint32(n)), nil
	case namedDigest, modsigDigest:
		colon := bytes.LastIndexByte(word, ':')
		if colon < 0 {
			return nil, errors.New("want ALGORITHM:HEX")
		}
		data, word = append(append(data, word[:colon+1]...), 0), word[colon+1:]
	case bareDigest, signature, buffer, otherBytes:
	}
	data, err := hex.AppendDecode(data, word)
	if err != nil {
		return nil, errors.New("want pairs of hex digits")
	}
	return data, nil
}

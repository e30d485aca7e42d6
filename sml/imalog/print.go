package imalog

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
)

// AppendASCII appends the entry as ascii_runtime_measurements shows it, with
// the template hash that it has. Names go out as they are, so the text is not
// fit for a terminal. It fails if [Record.Fields] does, or if a part of the text
// would pass for another record.
func (e Entry) AppendASCII(dst []byte) ([]byte, error) {
	fields, err := e.Fields()
	if err != nil {
		return dst, err
	}
	l, _ := templateLayout(e.Template)
	var values [maxFields][]byte
	var order binary.ByteOrder = binary.LittleEndian
	if e.Template == legacyTemplate {
		values[0], values[1] = fields.Digest, fields.Name
	} else if !splitFields(values[:l.n], e.Data, order) {
		order = binary.BigEndian
		splitFields(values[:l.n], e.Data, order)
	}
	text := fmt.Appendf(dst, "%2d %x %s", e.PCR, e.TemplateHash, e.Template)
	for i, value := range values[:l.n] {
		if text = append(text, ' '); len(value) > 0 {
			text = printField(text, l.fields[i], value, order)
		}
	}
	_, later, _ := cutLine(text[len(dst):])
	for line := range bytes.SplitSeq(later, []byte("\n")) {
		if _, isRecord := parseHeader(line); isRecord {
			return dst, errors.New("a line of its name would pass for another record")
		}
	}
	return append(text, '\n'), nil
}

// printField is the reverse of appendField, for a value that Fields accepts.
func printField(text []byte, kind field, value []byte, order binary.ByteOrder) []byte {
	switch kind {
	case fileName, xattrNames, processText:
		return append(text, bytes.TrimSuffix(value, []byte{0})...)
	case number32:
		return strconv.AppendUint(text, uint64(order.Uint32(value)), 10)
	case number16:
		return strconv.AppendUint(text, uint64(order.Uint16(value)), 10)
	case namedDigest, modsigDigest:
		algorithm, digest, _ := bytes.Cut(value, []byte{':', 0})
		text, value = append(append(text, algorithm...), ':'), digest
	case bareDigest, signature, buffer, otherBytes:
	}
	return hex.AppendEncode(text, value)
}

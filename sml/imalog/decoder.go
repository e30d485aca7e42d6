package imalog

import (
	"bytes"
	"errors"
	"fmt"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/format/input"
)

// errShort says that the input ends inside a record, or before one.
var errShort = errors.New("the log ends in the middle of this record; copy it again, with cat")

type form uint8

const (
	unknownForm form = iota
	binaryForm
	asciiForm
)

// A Decoder reads a log of any form that arrives in pieces. The zero value is
// ready for use.
//
// An ASCII record that ends with its name has no certain end, since a name may
// hold line breaks, so its template hash decides. If that does not match, the
// record waits until the next one begins. A violation has no hash, and is taken
// to be whole if the input so far ends with one of its lines.
type Decoder struct {
	pending []byte // written and not yet decoded
	storage []byte // the array behind pending, from its start
	final   bool   // nothing more will be written
	offset  int64  // of pending in the log
	records int
	err     error

	form      form
	binary    binaryState
	ascii     asciiState
	templates [8]string // recent template names, so that each is allocated once
	evict     int
}

// Parse decodes a whole log. The entries of a binary log point into it.
//
// The log may be in gzip. An ASCII log may also be in UTF-16, have other line
// ends, or have a shell prompt above and below it.
//
// An empty log is an error, and so is one that is cut short. A record that does
// not match its template hash is not: see [Entry.Intact].
func Parse(log []byte) ([]Entry, error) { return input.Parse(log, input.IMALog, parse) }

func parse(log []byte) ([]Entry, error) {
	d := Decoder{pending: log, final: true}
	if len(log) > 0 && !startsBinary(log) {
		d.openText(log)
	}
	entries := hugepage.Make[Entry](d.estimate())[:0]
	for {
		e, ok, err := d.Next()
		switch {
		case err != nil:
			return nil, err
		case ok:
			entries = append(entries, e)
		case len(entries) == 0:
			return nil, errors.New("the IMA log is empty; the kernel's files show a size of 0, so copy them with cat")
		default:
			return entries, nil
		}
	}
}

// estimate guesses the number of records. It works on a copy of the decoder.
func (d Decoder) estimate() int {
	if d.form == asciiForm {
		const shortestLine = 64
		return min(bytes.Count(d.pending, []byte("\n"))+1, len(d.pending)/shortestLine)
	}
	for {
		if _, ok, _ := d.Next(); !ok {
			return d.records
		}
	}
}

// startsBinary tells the forms apart by their first four bytes: a PCR index
// has zero bytes, and text has none.
func startsBinary(log []byte) bool {
	return bytes.IndexByte(log[:min(4, len(log))], 0) >= 0
}

// Write adds the next piece of the log, and ends the life of the entries
// returned so far. It fails only after Next has failed.
func (d *Decoder) Write(p []byte) (int, error) {
	if d.err != nil {
		return 0, d.err
	}
	if len(d.pending) < len(d.storage) {
		d.storage = d.storage[:copy(d.storage, d.pending)]
	}
	d.storage = append(d.storage, p...)
	d.pending = d.storage
	return len(p), nil
}

// Next returns the next entry, which is valid until the next Write. If there is
// no whole record yet, ok is false. An error is permanent.
func (d *Decoder) Next() (e Entry, ok bool, err error) {
	if d.err != nil || len(d.pending) == 0 {
		return Entry{}, false, d.err
	}
	if d.form == unknownForm {
		switch {
		case startsBinary(d.pending):
			d.form = binaryForm
		case len(d.pending) < 4 && !d.final:
			return Entry{}, false, nil
		default:
			d.form = asciiForm
			if mark := []byte("\ufeff"); bytes.HasPrefix(d.pending, mark) {
				d.consume(len(mark))
			}
		}
	}
	if d.form == binaryForm {
		err = d.nextBinary(&e)
	} else {
		err = d.nextASCII(&e)
	}
	switch {
	case err == nil:
		d.records++
		return e, true, nil
	case errors.Is(err, errShort) && (!d.final || len(d.pending) == 0):
	default:
		d.err = d.placed(err)
	}
	return Entry{}, false, d.err
}

// placed says where in the log an error arose.
func (d *Decoder) placed(err error) error {
	if d.form == binaryForm {
		return fmt.Errorf("binary IMA log, record %d at byte offset %d: %w", d.records+1, d.offset, err)
	}
	return fmt.Errorf("ASCII IMA log, record %d at line %d: %w", d.records+1, d.ascii.lines+1, err)
}

func (d *Decoder) consume(n int) {
	d.pending = d.pending[n:]
	d.offset += int64(n)
}

// templateName returns name as a string, if it can be the name of a template.
func (d *Decoder) templateName(name []byte) (string, bool) {
	for _, known := range &d.templates {
		if known == string(name) {
			return known, known != ""
		}
	}
	if !validTemplateName(name) {
		return "", false
	}
	d.evict = (d.evict + 1) % len(d.templates)
	d.templates[d.evict] = string(name)
	return d.templates[d.evict], true
}

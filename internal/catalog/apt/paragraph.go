package apt

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const maxLine = 4 << 20

// paragraph has fields by their lower-case names. The lines of a value are joined by line feeds.
type paragraph map[string]string

// eachLine calls visit with lines that are valid until it returns.
func eachLine(r io.Reader, visit func(line []byte) error) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	for lines.Scan() {
		if err := visit(lines.Bytes()); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a line is over the limit of %d MiB", maxLine>>20)
	}
	return lines.Err()
}

// paragraphs reads the format of deb822(5) as a stream.
type paragraphs struct {
	keep  []string // the fields that matter, or nil for all
	visit func(paragraph) error

	fields      paragraph
	name        string // of the field being read, or "" if it is not kept
	value       []byte
	line, first int // first is the paragraph's first line, or 0 between paragraphs
}

// readParagraphs calls visit with paragraphs that are valid until it returns.
// No error quotes the text, which may hold a password.
func readParagraphs(r io.Reader, keep []string, visit func(paragraph) error) error {
	p := &paragraphs{keep: keep, visit: visit, fields: paragraph{}}
	if err := eachLine(r, p.add); err != nil {
		return err
	}
	return p.end()
}

func (p *paragraphs) add(line []byte) error {
	p.line++
	switch text := bytes.TrimSpace(line); {
	case len(text) == 0:
		return p.end()
	case line[0] == '#':
		return nil
	case (line[0] == ' ' || line[0] == '\t') && p.first > 0:
		if p.name != "" {
			p.value = append(append(p.value, '\n'), text...)
		}
		if len(p.value) > maxRelease {
			return fmt.Errorf("line %d: the field is over the limit of %d MiB", p.line, maxRelease>>20)
		}
		return nil
	case text[0] == '#':
		return nil
	}
	name, value, ok := bytes.Cut(bytes.TrimSpace(line), []byte{':'})
	if !ok || len(name) == 0 || bytes.IndexByte(name, ' ') >= 0 {
		return fmt.Errorf("line %d: want a field, as in \"Name: value\"", p.line)
	}
	p.endField()
	if p.first == 0 {
		p.first = p.line
	}
	if p.keep == nil {
		p.name = strings.ToLower(string(name))
	} else if i := slices.IndexFunc(p.keep, func(k string) bool { return len(k) == len(name) && strings.EqualFold(k, string(name)) }); i >= 0 {
		p.name = p.keep[i]
	} else {
		return nil
	}
	if _, twice := p.fields[p.name]; twice {
		return fmt.Errorf("line %d: the field %.40q appears twice; is an empty line missing?", p.line, name)
	}
	p.value = append(p.value[:0], bytes.TrimSpace(value)...)
	return nil
}

func (p *paragraphs) endField() {
	if p.name != "" {
		p.fields[p.name], p.name = string(p.value), ""
	}
}

func (p *paragraphs) end() error {
	if p.first == 0 {
		return nil
	}
	p.endField()
	if err := p.visit(p.fields); err != nil {
		return fmt.Errorf("line %d: %w", p.first, err)
	}
	clear(p.fields)
	p.first = 0
	return nil
}

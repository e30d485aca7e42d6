package bulk

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"
)

// errUnusual says that a file is malformed, or written in a way that only
// sml.ParseEvidence reads. That then has the last word.
var errUnusual = errors.New("the evidence has changed while it was read")

// span is a part of a file.
type span struct{ start, size int64 }

// skimmed is an evidence file without its bulk.
type skimmed struct {
	// head is the file, less the inside of the measurements' list and of the tree's string.
	head       []byte
	list, tree span
	size       int64
	// commas is at least the number of commas in lists.
	commas int
}

// skimmer finds the bulk, and leaves the syntax of all else to a parser of the head.
type skimmer struct {
	skimmed
	r *bufio.Reader
}

func skim(r io.Reader) (skimmed, error) {
	s := skimmer{r: bufio.NewReaderSize(r, 64<<10)}
	if err := s.prompts(); err != nil {
		return s.skimmed, err
	} else if err := s.object(); err != nil {
		return s.skimmed, err
	}
	rest, err := io.ReadAll(s.r)
	s.head = append(s.head, rest...)
	s.size = s.offset()
	s.commas += bytes.Count(s.head, []byte{','})
	return s.skimmed, err
}

func (s *skimmer) offset() int64 { return int64(len(s.head)) + s.list.size + s.tree.size }

// prompts copies the lines before the first that starts an object.
func (s *skimmer) prompts() error {
	start, _ := s.r.Peek(s.r.Size()) // An error comes again.
	n := 0
	for line := range bytes.Lines(start) {
		if bytes.HasPrefix(bytes.TrimLeft(line, " \t\r\ufeff"), []byte{'{'}) && bytes.IndexByte(start, 0) < 0 { // UTF-16 has NULs.
			s.head = append(s.head, start[:n]...)
			_, err := s.r.Discard(n)
			return err
		}
		n += len(line)
	}
	return errUnusual
}

// object reads up to the end of the outermost object.
func (s *skimmer) object() error {
	var text, key string // The latest string of that object, and the key whose value comes next.
	seen := map[string]bool{}
	for depth := 0; ; {
		c, err := s.r.ReadByte()
		if err != nil {
			return err
		}
		s.head = append(s.head, c)
		switch {
		case c == ' ' || c == '\t' || c == '\r' || c == '\n':
			continue
		case c == ':' && depth == 1:
			if key = strings.ToLower(text); seen[key] || strings.ContainsFunc(text, func(c rune) bool { return c == '\\' || c >= utf8.RuneSelf }) {
				return errUnusual // Another spelling or a repeat would replace the bulk.
			} else if key == "measurements" || key == "tree" {
				seen[key] = true
			}
			continue
		case c == '[' && key == "measurements":
			err = s.cut(&s.list, ']')
		case c == '"' && key == "tree":
			err = s.cut(&s.tree, '"')
		case (key == "measurements" || key == "tree") && c != 'n':
			err = errUnusual
		case c == '"':
			start := len(s.head)
			if err = s.text(); err == nil && depth == 1 {
				text = string(s.head[start:min(len(s.head)-1, start+128)])
			}
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return nil
			}
		}
		if key = ""; err != nil {
			return err
		}
	}
}

// text copies the rest of a string.
func (s *skimmer) text() error {
	for {
		piece, err := s.r.ReadSlice('"')
		if s.head = append(s.head, piece...); errors.Is(err, bufio.ErrBufferFull) {
			continue
		} else if err != nil {
			return err
		}
		before := s.head[:len(s.head)-1]
		if (len(before)-len(bytes.TrimRight(before, `\`)))%2 == 0 {
			return nil
		}
	}
}

// cut passes over all up to end, which base64 cannot hold, and notes where that was.
func (s *skimmer) cut(part *span, end byte) error {
	part.start = s.offset()
	for {
		piece, err := s.r.ReadSlice(end)
		part.size += int64(len(piece))
		s.commas += bytes.Count(piece, []byte{','})
		switch {
		case bytes.IndexByte(piece, '\\') >= 0:
			return errUnusual
		case err == nil:
			part.size--
			s.head = append(s.head, end)
			return nil
		case !errors.Is(err, bufio.ErrBufferFull):
			return err
		}
	}
}

package policy

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"io"
	"os"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// windowSize is how much of a policy's text scanUsual holds at a time.
const windowSize = 1 << 20

// scanFile is scanUsual for a regular file. It does not open a pipe, which it would spoil.
func scanFile(path string) (*Policy, bool) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() > input.Policy.Limit() {
		return nil, false
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, false
	}
	defer file.Close()
	source := sha256.New()
	p, ok := scanUsual(file, int(info.Size()), windowSize, source)
	if ok {
		p.source = sml.Hash(source.Sum(nil))
	}
	return p, ok
}

// scanUsual is a short cut for nearly all large policies: plain JSON of this size
// with one "digests" near its start. It reads that object itself, a window at a
// time, and gives the text around it to readRuntime. At anything else it gives
// up, and leaves both the decision and the error to parseAny. If it succeeds,
// it has written all the text to hash.
func scanUsual(source io.Reader, size, window int, hash io.Writer) (*Policy, bool) {
	s := scanner{source: io.LimitReader(source, int64(size)+1), window: make([]byte, min(size+1, window)), hash: hash}
	defer s.hashing.Wait()
	if !s.fill() || input.Mismatch(s.rest, input.Policy) != nil {
		return nil, false
	}
	start, ok := digestsStart(s.rest)
	if !ok {
		return nil, false
	}
	around := bytes.Clone(s.rest[:start])
	s.rest = s.rest[start:]
	files := tableFor(size)
	if !s.members(&files) {
		return nil, false
	}
	for more := true; more; more = s.fill() {
		around, s.rest = append(around, s.rest...), nil
	}
	if !s.atEnd || s.read != size {
		return nil, false
	}
	r, err := readRuntime(around, false)
	if err != nil || r.digests != 1 || r.checkVersion() != nil || len(r.envelope.payload) > 0 {
		return nil, false
	}
	p := r.policy
	p.files = files
	return &p, true
}

// digestsStart returns the offset after the brace that opens the outermost object's "digests".
func digestsStart(head []byte) (int, bool) {
	d := jsontext.NewDecoder(bytes.NewBuffer(head), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	opens := func() bool {
		token, err := d.ReadToken()
		return err == nil && token.Kind() == '{'
	}
	for ok := opens(); ok; ok = d.SkipValue() == nil {
		if key, err := d.ReadValue(); err != nil {
			break
		} else if string(key) == `"digests"` {
			ok = opens()
			return int(d.InputOffset()), ok
		}
	}
	return 0, false
}

// scanner reads names and digests from a window that moves over a text. Its
// methods report false if the text is wrong or the window ends, which look alike.
type scanner struct {
	source io.Reader
	window []byte
	rest   []byte // what is left to scan of the window
	read   int
	atEnd  bool
	// hash takes in all that is read, while that is being scanned.
	hash    io.Writer
	hashing sync.WaitGroup
}

// fill moves the window on to where rest starts. It reports whether that brought more text.
func (s *scanner) fill() bool {
	s.hashing.Wait()
	kept := copy(s.window, s.rest)
	n := 0
	var err error
	for kept+n < len(s.window) && err == nil {
		var more int
		more, err = s.source.Read(s.window[kept+n:])
		n += more
	}
	s.rest, s.read, s.atEnd = s.window[:kept+n], s.read+n, err == io.EOF
	if n == 0 || err != nil && !s.atEnd {
		return false
	}
	s.hashing.Go(func() { _, _ = s.hash.Write(s.window[kept : kept+n]) }) // A hash never fails.
	return true
}

// members reads an object into t, up to its closing brace.
func (s *scanner) members(t *table) bool {
	batch := make([]slot, 0, batchSize)
	for {
		rest, entries := s.rest, t.entries
		list, ok := s.member(t)
		more := ok && s.take(',')
		if !more && (!ok || !bytes.HasPrefix(s.rest, []byte{'}'})) {
			// The window may have cut the member, so forget it and read it again.
			if s.rest, t.entries = rest, entries; !s.fill() {
				return false
			}
			continue
		}
		if batch = append(batch, list); !more {
			t.index(batch...)
			return true
		} else if len(batch) == batchSize {
			t.index(batch...)
			batch = batch[:0]
		}
	}
}

// member reads a name and its digests into a new list, which is not yet indexed.
func (s *scanner) member(t *table) (list slot, ok bool) {
	name, ok := s.text()
	if !ok || !s.take(':') || !s.take('[') {
		return list, false
	}
	list = slot{t.hash(name), t.entries.begin(name)}
	var buf [64]byte
	for n := 0; !s.take(']'); n++ {
		if n > 0 && !s.take(',') {
			return list, false
		}
		digest, ok := s.digest(&buf)
		if !ok {
			return list, false
		}
		t.entries.add(list.first, digest)
	}
	return list, true
}

// take skips white space, and then c if that is next.
func (s *scanner) take(c byte) bool {
	rest, i := s.rest, 0
	for i < len(rest) && (rest[i] == ' ' || rest[i] == '\n' || rest[i] == '\t' || rest[i] == '\r') {
		i++
	}
	found := i < len(rest) && rest[i] == c
	if found {
		i++
	}
	s.rest = rest[i:]
	return found
}

func (s *scanner) digest(buf *[64]byte) ([]byte, bool) {
	const quoted = 1 + 2*sha256.Size + 1
	if b := s.rest; len(b) >= quoted && b[0] == '"' && b[quoted-1] == '"' {
		if n, err := hex.Decode(buf[:], b[1:quoted-1]); err == nil {
			s.rest = b[quoted:]
			return buf[:n], true
		}
	}
	text, ok := s.text()
	if !ok {
		return nil, false
	}
	digest, err := parseDigest(buf, text)
	return digest, err == nil
}

// text reads a string. The result may point into the window.
func (s *scanner) text() ([]byte, bool) {
	if !s.take('"') {
		return nil, false
	}
	b := s.rest
	if end := bytes.IndexByte(b, '"'); end >= 0 && isLiteral(b[:end]) {
		s.rest = b[end+1:]
		return b[:end], true
	}
	for i := 0; i < len(b); i++ {
		if b[i] == '\\' {
			i++
		} else if b[i] == '"' {
			if quoted := append(jsontext.Value{'"'}, b[:i+1]...); !quoted.IsValid(jsontext.AllowInvalidUTF8(true)) {
				break
			}
			s.rest = b[i+1:]
			return unquote(b[:i]), true
		}
	}
	return nil, false
}

// isLiteral reports whether b has neither an escape nor a control character.
func isLiteral(b []byte) bool {
	if bytes.IndexByte(b, '\\') >= 0 {
		return false
	}
	const ones = 0x0101010101010101
	for ; len(b) >= 8; b = b[8:] {
		// The subtraction sets the top bit of the first byte that is less than a space.
		if eight := binary.LittleEndian.Uint64(b); (eight-' '*ones)&^eight&(0x80*ones) != 0 {
			return false
		}
	}
	for _, c := range b {
		if c < ' ' {
			return false
		}
	}
	return true
}

package bulk

import (
	"bufio"
	"cmp"
	"errors"
	"io"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// Open reads an evidence file, and takes it over. It accepts and refuses what
// sml.ParseEvidence does, with the same errors, but those in the bulk come when that is read.
func Open(file *input.File) (*Stream, error) {
	if s := Skim(file); s != nil {
		s.closers = append(s.closers, file)
		return s, nil
	}
	defer file.Close()
	e, err := parseWhole(file)
	if err != nil {
		return nil, err
	}
	return Of(e), nil
}

func parseWhole(file *input.File) (*sml.Evidence, error) {
	data, err := file.All(input.Evidence)
	if err != nil {
		return nil, err
	}
	return sml.ParseEvidence(data)
}

// Skim is [Open] for a usual file, and returns nil for any other. It reads the file
// to its end, and the caller keeps it open.
func Skim(file *input.File) *Stream {
	s := &Stream{}
	if s.skim(file) != nil {
		_ = s.Close()
		return nil
	}
	return s
}

func (s *Stream) skim(file *input.File) error {
	content, packed, err := file.Content(input.Evidence)
	if err != nil {
		return err
	}
	j := &jsonBulk{file: file, content: file}
	if packed {
		j.content = input.Keep(content)
		s.closers, content = append(s.closers, j.content), j.content.From(0)
	}
	found, err := skim(content)
	if err != nil {
		return err
	} else if found.commas > document.MostElements(int(found.size)) {
		return errUnusual
	} else if s.Head, err = sml.ParseEvidence(found.head); err != nil {
		return err
	}
	s.Head.Measurements, s.Head.Tree = nil, nil
	s.source, j.list, j.nodes = j, found.list, found.tree
	j.rewind()
	return nil
}

// jsonBulk is the bulk of an evidence file.
type jsonBulk struct {
	file, content *input.File // before and after gzip
	list, nodes   span

	r     *bufio.Reader
	long  []byte
	given int
	ended bool
	// instead takes over from an unusual element on.
	instead *held
}

func (j *jsonBulk) open(part span) io.Reader {
	return j.content.Section(part.start, part.size)
}

func (j *jsonBulk) rewind() {
	j.r, j.given, j.ended = bufio.NewReaderSize(j.open(j.list), int(min(j.list.size, 64<<10))), 0, false
}

func (j *jsonBulk) fill(b *Block) error {
	for j.instead == nil && !j.ended && !b.full() {
		if j.element(b) == nil {
			continue
		}
		e, err := parseWhole(j.file)
		if err != nil {
			return err
		}
		j.instead, b.Measurements = &held{whole: e}, b.Measurements[:0]
	}
	var err error
	if j.instead != nil {
		j.instead.given = j.given
		err = j.instead.fill(b)
	}
	j.given += len(b.Measurements)
	return err
}

// element reads up to the next comma, or to the end of the list.
func (j *jsonBulk) element(b *Block) error {
	text, err := j.r.ReadSlice(',')
	for j.long = j.long[:0]; errors.Is(err, bufio.ErrBufferFull); {
		j.long = append(j.long, text...)
		text, err = j.r.ReadSlice(',')
	}
	if len(j.long) > 0 {
		j.long = append(j.long, text...)
		text = j.long
	}
	if err == nil {
		text = text[:len(text)-1]
	} else if j.ended = err == io.EOF; !j.ended {
		return err
	}
	for len(text) > 0 && isSpace(text[0]) {
		text = text[1:]
	}
	for len(text) > 0 && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	if len(text) == 0 && j.ended && j.given+len(b.Measurements) == 0 {
		return nil
	} else if len(text) < 2 || text[0] != '"' || text[len(text)-1] != '"' {
		return errUnusual
	}
	start := len(b.data)
	if b.data == nil {
		b.data = []byte{} // An empty measurement is not a null one.
	}
	var ok bool
	if b.data, ok = document.AppendBase64(b.data, text[1:len(text)-1]); !ok {
		return errUnusual
	}
	b.add(start)
	return nil
}

func isSpace(c byte) bool { return c == '\n' || c == ' ' || c == '\t' || c == '\r' }

func (j *jsonBulk) stored() *Nodes {
	r, left := j.open(j.nodes), j.nodes.size
	var decoded []byte
	encoded := make([]byte, min(left, 64<<10))
	return &Nodes{size: int(left / 4 * 3), more: func() ([]byte, error) {
		piece := encoded[:min(left, int64(len(encoded)))]
		left -= int64(len(piece))
		_, err := io.ReadFull(r, piece)
		ok := err == nil
		if ok {
			decoded, ok = document.AppendBase64(decoded[:0], piece)
		}
		if !ok || left > 0 && len(decoded) != len(piece)/4*3 { // Only the end may be padded.
			_, err = parseWhole(j.file)
			return nil, cmp.Or(err, errUnusual)
		}
		return decoded, nil
	}}
}

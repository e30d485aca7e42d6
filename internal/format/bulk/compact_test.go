package bulk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/s2"

	"example.com/dendro/sml"
)

const roomy = 1 << 30

func each[T sml.Step | sml.Measurement](list []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for i := 0; i < len(list) && yield(list[i], nil); i++ {
		}
	}
}

func compactOf(e *sml.Evidence) string {
	var reply strings.Builder
	head := *e
	head.Steps, head.Measurements, head.Tree = nil, nil, nil
	must(0, WriteCompact(&reply, &head, each(e.Steps), each(e.Measurements)))
	return reply.String()
}

// lean returns a file of what the compact encoding keeps.
func lean(e *sml.Evidence) string {
	kept := *e
	kept.Tree, kept.Steps = nil, slices.Clone(e.Steps)
	for i := range kept.Steps {
		kept.Steps[i].Written = nil
	}
	return fileOf(&kept)
}

func receive(reply string, limit int64) (*sml.Evidence, error) {
	s, err := Receive(io.NopCloser(iotest.HalfReader(strings.NewReader(reply))), limit)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	return s.Whole()
}

func TestCompactEvidenceLosesOnlyWhatIsComputed(t *testing.T) {
	long := sml.Measurement(bytes.Repeat([]byte{3}, 3*partBytes))
	for name, log := range map[string][]sml.Measurement{
		"empty": nil, "one": numbered(1), "a full part": numbered(BlockSize), "several parts": numbered(40 * BlockSize),
		"long and empty ones": {{1}, long, {}, long, {2}}, "repeats": slices.Repeat([]sml.Measurement{long[:100]}, 100_000),
	} {
		e := evidenceOf(log)
		reply := compactOf(e)
		if got, err := receive(reply, roomy); err != nil || fileOf(got) != lean(e) {
			t.Errorf("%s: it is received as other evidence, or gives %v", name, err)
		}
		s := must(Keep(iotest.HalfReader(strings.NewReader(reply)), roomy))
		if s.Len() != len(log) || !s.Lean || fileOf(must(s.Whole())) != lean(e) || fileOf(must(s.Whole())) != lean(e) {
			t.Errorf("%s: it is kept as other evidence, of %d measurements", name, s.Len())
		}
		must(0, s.Close())
	}
}

func TestGoldenCompactEvidence(t *testing.T) {
	got, err := receive(string(must(os.ReadFile("testdata/compact-1"))), roomy)
	if err != nil || fileOf(got) != lean(evidenceOf(numbered(100))) {
		t.Errorf("got other evidence, or %v", err)
	}
}

func TestAReplyInJSONIsReadToo(t *testing.T) {
	for _, size := range []int{3, 3 * BlockSize} {
		file := fileOf(evidenceOf(numbered(size)))
		s, err := Receive(io.NopCloser(strings.NewReader(file)), roomy)
		if streamed := agree(t, file, s, err); streamed != (len(file) > shortReply) || s.Lean {
			t.Errorf("%d bytes: streamed %v, lean %v", len(file), streamed, s.Lean)
		}
	}
}

func TestAKeptReplyIsCheckedWithItsTree(t *testing.T) {
	file := strings.Replace(fileOf(evidenceOf(numbered(3*BlockSize))), `"tree":"`, `"tree":"!`, 1)
	if s, err := Keep(strings.NewReader(file), roomy); s != nil || err == nil {
		t.Errorf("got %v", err)
	}
}

func TestAReplyThatIsNotKeptIsReadOnce(t *testing.T) {
	s := must(Receive(io.NopCloser(strings.NewReader(compactOf(evidenceOf(numbered(3))))), roomy))
	if first, second := s.Check(), s.Check(); first != nil || second == nil {
		t.Errorf("got %v and then %v", first, second)
	}
}

func TestHalfAReplyNeverPassesForAWholeOne(t *testing.T) {
	reply := compactOf(evidenceOf(numbered(5)))
	broken := errors.New("the line broke")
	for size := range len(reply) {
		if _, err := receive(reply[:size], roomy); err == nil {
			t.Fatalf("%d of %d bytes were taken", size, len(reply))
		}
	}
	if _, err := Keep(io.MultiReader(strings.NewReader(reply), iotest.ErrReader(broken)), roomy); !errors.Is(err, broken) {
		t.Errorf("got %v, want the error of the line", err)
	}
}

func part(tag byte, content []byte) string {
	return string(append(binary.AppendUvarint([]byte{tag}, uint64(len(content))), content...))
}

func malformedReplies() map[string]struct{ reply, want string } {
	head, end := Compact+"\n"+part(tagHead, []byte(fileOf(&sml.Evidence{}))), part(tagEnd, nil)
	packed := func(plain []byte) string { return part(tagMeasurements, s2.EncodeSnappy(nil, plain)) }
	zeros := append(binary.AppendUvarint(nil, 1<<19), make([]byte, 1<<19)...)
	return map[string]struct{ reply, want string }{
		"no head":       {Compact + "\n" + end, "its head"},
		"head in gzip":  {Compact + "\n" + part(tagHead, []byte(gzipped(fileOf(&sml.Evidence{})))) + end, "its head"},
		"bulk in head":  {Compact + "\n" + part(tagHead, []byte(fileOf(evidenceOf(numbered(1))))) + end, "its head has"},
		"a cursor":      {Compact + "\n" + part(tagHead, []byte(fileOf(&sml.Evidence{From: &sml.Cursor{}}))) + end, "its head has"},
		"bad step":      {head + part(tagStep, []byte{9}) + end, "step 0"},
		"written":       {head + part(tagStep, append([]byte{3}, make([]byte, 32)...)) + end, "step 0"},
		"late step":     {head + packed([]byte{1, 1}) + part(tagStep, []byte{3}) + end, "want a part of measurements"},
		"empty part":    {head + packed(nil) + packed([]byte{1, 1}) + end, "want a part of measurements"},
		"overrun":       {head + packed([]byte{2, 1}) + end, "does not divide"},
		"crowded part":  {head + packed(make([]byte, BlockSize+1)) + end, "does not divide"},
		"not Snappy":    {head + part(tagMeasurements, []byte{5, 0xff, 0xff}) + end, "corrupt"},
		"bomb":          {head + part(tagMeasurements, s2.Encode(nil, zeros)) + end, "want a part of measurements"},
		"too large":     {head + strings.Repeat(packed(zeros), 3) + end, "limit of 1048576 bytes"},
		"claimed size":  {head + "m\xff\xff\xff\xff\xff\x7f", "limit of 1048576 bytes"},
		"many steps":    {head + strings.Repeat(part(tagStep, []byte{3}), 100_000) + end, "elements"},
		"many elements": {head + strings.Repeat(packed(make([]byte, BlockSize)), 50) + end, "elements"},
		"trailer":       {head + end + "x", "after its end"},
	}
}

func TestMalformedCompactEvidenceIsRefused(t *testing.T) {
	for name, c := range malformedReplies() {
		if _, err := receive(c.reply, 1<<20); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func FuzzCompact(f *testing.F) {
	f.Add(compactOf(evidenceOf(numbered(3))))
	for _, c := range malformedReplies() {
		if len(c.reply) < 4<<10 {
			f.Add(c.reply)
		}
	}
	f.Fuzz(func(t *testing.T, reply string) {
		e, err := receive(reply, 1<<20)
		kept, keptErr := Keep(strings.NewReader(reply), 1<<20)
		if (err == nil) != (keptErr == nil) {
			t.Fatalf("Receive gives %v, and Keep %v", err, keptErr)
		} else if err != nil {
			return
		}
		defer kept.Close()
		if fileOf(must(kept.Whole())) != fileOf(e) {
			t.Fatal("a second reading differs")
		}
		if kept.Lean && fileOf(must(receive(compactOf(e), roomy))) != fileOf(e) {
			t.Fatal("it changes when it is encoded again")
		}
	})
}

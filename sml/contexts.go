package sml

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"path/filepath"
	"time"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/treebuilder"
)

// MaxContexts bounds the bytes of Contexts.
const MaxContexts = 4 << 20

// Contexts is a run of records, each with the [Context] of one measurement, in
// the order of the log. Reading it never fails: what is malformed is left out.
type Contexts []byte

// ContextTag ties a record to an item.
type ContextTag [16]byte

// TagOf returns the tag of the item with this key.
func TagOf(key treebuilder.Key) ContextTag { return ContextTag(key[len(key)-len(ContextTag{}):]) }

// ContextRecord is one whole record of Contexts, with its length.
type ContextRecord []byte

// The offsets in a record. The texts follow, and then the checksum.
const (
	contextIndex = 4
	contextTag   = contextIndex + 8
	contextTime  = contextTag + len(ContextTag{})
	contextIDs   = contextTime + 8
	contextFlags = contextIDs + 3*4
	contextTexts = contextFlags + 1
)

// NewContextRecord encodes the context of measurement number index, whose item
// has this key. It cuts each text to 255 bytes.
func NewContextRecord(index uint64, key treebuilder.Key, c Context) ContextRecord {
	order, tag := binary.BigEndian, TagOf(key)
	r := append(order.AppendUint64(make([]byte, contextIndex, 256), index), tag[:]...)
	r = order.AppendUint64(r, uint64(c.Time.UnixMilli()))
	r = append(order.AppendUint32(order.AppendUint32(order.AppendUint32(r, c.UID), c.PID), c.ParentPID), 0)
	if c.Running {
		r[contextFlags] = 1
	}
	for _, text := range c.texts() {
		r = appendCounted(r, (*text)[:min(len(*text), 255)])
	}
	order.PutUint32(r, uint32(len(r)-contextIndex+crc32.Size))
	return order.AppendUint32(r, crc32.ChecksumIEEE(r))
}

// Index returns the number of the record's measurement in the log.
func (r ContextRecord) Index() uint64 { return binary.BigEndian.Uint64(r[contextIndex:]) }

// Tag returns the tag of the record's item.
func (r ContextRecord) Tag() ContextTag { return ContextTag(r[contextTag:]) }

// Context returns nil if the record is damaged.
func (r ContextRecord) Context() *Context {
	order, end := binary.BigEndian, len(r)-crc32.Size
	if end < contextTexts || crc32.ChecksumIEEE(r[:end]) != order.Uint32(r[end:]) {
		return nil
	}
	const year10000 = 253402300800_000 // RFC 3339 ends there.
	milliseconds := order.Uint64(r[contextTime:])
	if milliseconds >= year10000 {
		return nil
	}
	c := &Context{
		Time: time.UnixMilli(int64(milliseconds)).UTC(), Running: r[contextFlags]&1 != 0,
		UID: order.Uint32(r[contextIDs:]), PID: order.Uint32(r[contextIDs+4:]), ParentPID: order.Uint32(r[contextIDs+8:]),
	}
	rest := []byte(r[contextTexts:end])
	for _, text := range c.texts() {
		field, after, ok := cutCounted(rest)
		if !ok {
			return nil
		}
		*text, rest = Text(field), after
	}
	return c
}

// Records yields the records, up to one whose length is impossible.
func (c Contexts) Records() iter.Seq[ContextRecord] {
	return func(yield func(ContextRecord) bool) {
		for rest := c[:min(len(c), MaxContexts)]; len(rest) >= contextTexts; {
			size := contextIndex + int64(binary.BigEndian.Uint32(rest))
			if size < int64(contextTexts) || size > int64(len(rest)) || !yield(ContextRecord(rest[:size:size])) {
				return
			}
			rest = rest[size:]
		}
	}
}

// Select returns a copy of the records that keep accepts.
func (c Contexts) Select(keep func(ContextRecord) bool) (selected Contexts) {
	for r := range c.Records() {
		if keep(r) {
			selected = append(selected, r...)
		}
	}
	return selected
}

// UnmarshalJSON reads a base64 string. It takes any other value, and one that is
// too long, for no context, so that context cannot keep evidence from being judged.
func (c *Contexts) UnmarshalJSON(data []byte) error {
	var records []byte
	if len(data) > 2*MaxContexts || !bytes.HasPrefix(data, []byte(`"`)) || json.Unmarshal(data, &records) != nil {
		records = nil
	}
	*c = records
	return nil
}

// ReadContexts returns what can be read of the context in a run folder.
func ReadContexts(dir string) Contexts {
	file, err := os.Open(filepath.Join(dir, rundir.Context))
	if err != nil {
		return nil
	}
	defer file.Close()
	format := rundir.Format(rundir.Context)
	if format.Check(file) != nil {
		return nil
	}
	records, _ := io.ReadAll(io.NewSectionReader(file, int64(len(format.Header())), MaxContexts)) // A part will do.
	return records
}

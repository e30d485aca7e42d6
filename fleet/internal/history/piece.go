// Package history packs evidence into small pieces for the store, joins them again,
// and exports all that dendro verify needs to reach a recorded verdict.
package history

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// A piece is a byte with its version, its weight and unpacked size as uvarints, and zstd frames.
// They hold fields, each after its length as a uvarint: the head in JSON,
// the firmware's log, systemd's, the context, the tree, and each measurement.
const (
	pieceVersion = 1
	window       = 1 << 20
	// A step and a measurement take so much memory however short they are.
	stepWeight, measurementWeight = 256, 96
)

// head is what a piece has in JSON.
type head struct {
	sml.Evidence
	// Tampered says that nothing was left out, since nothing need follow from the rest.
	Tampered bool `json:"tampered,omitempty"`
	// Lean says that evidence with tamper came with neither a tree nor the steps' values.
	Lean bool `json:"lean,omitempty"`
	// Approved are the approvals that the verdict used.
	Approved []string `json:"approved,omitempty"`
}

var errDamaged = errors.New("a stored piece of evidence is damaged")

// packer is shared, since each takes megabytes.
var packer = sync.OnceValues(func() (*zstd.Encoder, error) {
	return zstd.NewWriter(nil, zstd.WithWindowSize(window), zstd.WithEncoderConcurrency(2), zstd.WithSingleSegment(false))
})

// IsWhole reports whether evidence starts at the beginning of its log.
func IsWhole(e *sml.Evidence) bool { return e.From == nil }

// Piece packs evidence that has got this verdict. It leaves out what the verdict has
// shown to follow from the rest, and the context of the files that it does not list.
func Piece(s *bulk.Stream, v *validator.Verdict) (_ []byte, err error) {
	e, tampered := s.Head, len(v.Tamper) > 0
	if tampered && !s.Lean {
		if e, err = s.Whole(); err != nil {
			return nil, err
		}
	}
	h := head{Evidence: *e, Tampered: tampered, Lean: tampered && s.Lean}
	h.Measurements, h.Tree, h.Context = nil, nil, nil
	fields := [5][]byte{3: listedContext(e.Context, v), 4: e.Tree}
	if e.Boot != nil {
		h.Boot = &sml.BootLogs{PCRs: e.Boot.PCRs, Problem: e.Boot.Problem}
		fields[1], fields[2] = e.Boot.Firmware, e.Boot.Systemd
	}
	if !h.Tampered {
		fields[4], h.Steps = nil, slices.Clone(e.Steps)
		for i := range h.Steps {
			h.Steps[i].Written = nil
		}
	}
	for _, f := range v.Approved {
		h.Approved = append(h.Approved, f.Digest)
	}
	slices.Sort(h.Approved)
	h.Approved = slices.Compact(h.Approved)
	encoder, err := packer()
	if err != nil {
		return nil, err
	} else if fields[0], err = json.Marshal(h); err != nil {
		return nil, err
	}
	var plain, frames []byte
	size, count := 0, -len(fields)
	pack := func() { size, frames, plain = size+len(plain), encoder.EncodeAll(plain, frames), plain[:0] }
	add := func(field sml.Measurement) {
		if len(plain) >= window {
			pack()
		}
		plain, count = append(binary.AppendUvarint(plain, uint64(len(field))), field...), count+1
	}
	for _, field := range fields {
		add(field)
	}
	if err := s.Each(add); err != nil {
		return nil, err
	}
	pack()
	// The weight is the memory that joining takes. It is counted here, and is no host's word.
	weight := size + 4*len(fields[0]) + stepWeight*len(e.Steps) + measurementWeight*(count+len(e.Tail))
	return slices.Concat(binary.AppendUvarint(binary.AppendUvarint([]byte{pieceVersion}, uint64(weight)), uint64(size)), frames), nil
}

func listedContext(all sml.Contexts, v *validator.Verdict) sml.Contexts {
	listed := map[sml.Context]bool{}
	for _, f := range v.Faults {
		if f.Context != nil {
			listed[*f.Context] = true
		}
	}
	for _, f := range slices.Concat(v.Excused, v.Approved) {
		if f.Context != nil {
			listed[*f.Context] = true
		}
	}
	if len(listed) == 0 {
		return nil
	}
	return all.Select(func(r sml.ContextRecord) bool {
		c := r.Context()
		return c != nil && listed[*c]
	})
}

// packed is a piece whose sizes have been read.
type packed struct {
	weight, size uint64
	frame        []byte
}

func readSizes(piece []byte) (p packed, err error) {
	if len(piece) == 0 {
		return p, errDamaged
	} else if piece[0] != pieceVersion {
		return p, fmt.Errorf("a stored piece of evidence has version %d, and this dendro-fleet reads version %d", piece[0], pieceVersion)
	}
	r := bytes.NewReader(piece[1:])
	weight, err1 := binary.ReadUvarint(r)
	size, err2 := binary.ReadUvarint(r)
	if err1 != nil || err2 != nil || size > weight || weight > math.MaxInt64 {
		return p, errDamaged
	}
	return packed{weight, size, piece[len(piece)-r.Len():]}, nil
}

// unpack takes no more memory than the piece's weight, which the caller has checked.
func (p packed) unpack(decoder *zstd.Decoder) (*head, error) {
	if err := decoder.Reset(bytes.NewReader(p.frame)); err != nil {
		return nil, errDamaged
	}
	plain := make([]byte, p.size+1) // Reading up to the end has the checksum compared.
	if n, err := io.ReadFull(decoder, plain); uint64(n) != p.size || !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errDamaged
	}
	var fields []sml.Measurement
	for rest := plain[:p.size]; len(rest) > 0; {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size > uint64(len(rest)-n) || uint64(len(fields)) > 5+p.weight/measurementWeight {
			return nil, errDamaged
		}
		fields, rest = append(fields, slices.Clip(rest[n:][:size])), rest[n:][size:]
	}
	h := &head{}
	if len(fields) < 5 || json.Unmarshal(fields[0], h) != nil {
		return nil, errDamaged
	}
	if h.Boot != nil {
		h.Boot.Firmware, h.Boot.Systemd = fields[1], fields[2]
	}
	h.Context, h.Tree, h.Measurements = sml.Contexts(fields[3]), fields[4], fields[5:]
	if h.Lean {
		h.complete()
	}
	return h, nil
}

// complete adds what lean evidence leaves out. That is always of a whole log.
func (h *head) complete() {
	_, h.Tree = load.FormTree(h.Measurements)
	var forest sml.Forest
	var err error
	for i := 0; i < len(h.Steps) && err == nil; i++ { // A validator stops at an impossible step too.
		forest, h.Steps[i].Written, err = forest.Next(h.Steps[i], nil)
	}
}

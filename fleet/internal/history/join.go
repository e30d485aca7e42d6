package history

import (
	"errors"
	"fmt"

	"github.com/klauspost/compress/zstd"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
)

// MaxJoined bounds the memory of joined evidence. It holds about a million measurements.
const MaxJoined = 256 << 20

// ErrTooLarge refuses pieces that would take more than MaxJoined.
var ErrTooLarge = fmt.Errorf("the evidence would take more than %d MiB", MaxJoined>>20)

var errGap = errors.New("the stored pieces of evidence do not follow each other")

// Join returns the whole evidence that the last piece is the end of, with its quote.
// The first piece must be whole, and each must follow the one before it.
func Join(pieces [][]byte) (*sml.Evidence, error) {
	h, err := join(pieces)
	if err != nil {
		return nil, err
	}
	return &h.Evidence, nil
}

func join(pieces [][]byte) (*head, error) {
	var joined *head
	var forest sml.Forest
	err := unpackAll(pieces, func(h *head) (err error) {
		if h.From == nil {
			joined, forest = &head{}, sml.Forest{}
		} else if joined == nil || joined.Tampered ||
			*h.From != (sml.Cursor{Resets: forest.Begin.Resets, Steps: forest.Steps, Measurements: uint64(len(joined.Measurements))}) {
			return errGap
		}
		for i := 0; i < len(h.Steps) && !h.Tampered; i++ {
			if forest, h.Steps[i].Written, err = forest.Next(h.Steps[i], nil); err != nil {
				return errDamaged
			}
		}
		joined = follow(joined, h)
		return nil
	})
	if err != nil {
		return nil, err
	} else if joined == nil {
		return nil, errors.New("there is no evidence")
	}
	if !joined.Tampered {
		_, joined.Tree = load.FormTree(joined.Measurements)
	}
	return joined, nil
}

// follow makes h whole, with what came before it.
func follow(before, h *head) *head {
	if h.Tampered {
		_, tree := load.FormTree(before.Measurements)
		h.Tree = append(tree, h.Tree...)
	}
	// A host leaves out the logs of a boot that the validator knows.
	if before.Boot != nil && (h.Boot == nil || len(h.Boot.Firmware) == 0) {
		boot := *before.Boot
		if boot.PCRs = nil; h.Boot != nil {
			boot.PCRs = h.Boot.PCRs
		}
		h.Boot = &boot
	}
	h.From, h.Steps = nil, append(before.Steps, h.Steps...)
	h.Measurements = append(before.Measurements, h.Measurements...)
	if len(before.Context)+len(h.Context) > sml.MaxContexts {
		h.Context = nil
	}
	h.Context = append(before.Context, h.Context...)
	return h
}

// unpackAll visits the pieces in order, if they fit into MaxJoined together.
func unpackAll(pieces [][]byte, visit func(*head) error) error {
	all, room := make([]packed, len(pieces)), uint64(MaxJoined)
	for i, piece := range pieces {
		var err error
		if all[i], err = readSizes(piece); err != nil {
			return err
		} else if all[i].weight > room {
			return ErrTooLarge
		}
		room -= all[i].weight
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window))
	if err != nil {
		return err
	}
	defer decoder.Close()
	for _, p := range all {
		h, err := p.unpack(decoder)
		if err == nil {
			err = visit(h)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

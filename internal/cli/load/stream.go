package load

import (
	"bufio"
	"errors"
	"io"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Whole is [Parse] for a file.
func Whole(file *input.File, want input.Kind) (*Input, error) {
	data, err := file.All(want)
	if err != nil {
		return nil, err
	}
	return Parse(data, want)
}

// List is [Whole] in little memory. Where it can, it reads a stream and packs the
// measurements. The input then has no Log and no Evidence, so use [Input.Len] and [Input.At].
func List(file *input.File, want input.Kind) (*Input, error) {
	if in, err := stream(file, want, true); err != nil || in != nil && in.Damage == nil {
		return in, err
	}
	return Whole(file, want) // It also reads what was changed on its way, and shows where damage is.
}

// Set is [List] for a caller that needs neither the repeats in a log nor the place of any damage.
func Set(file *input.File, want input.Kind) (*Input, error) {
	if in, err := stream(file, want, false); err != nil || in != nil {
		return in, err
	}
	return Whole(file, want)
}

// stream returns nothing if the input is for Parse.
func stream(file *input.File, want input.Kind, repeats bool) (*Input, error) {
	content, _, err := file.Content(want)
	if err != nil {
		return nil, nil //nolint:nilerr // Parse meets it again.
	}
	r := bufio.NewReaderSize(content, 64<<10)
	head, _ := r.Peek(r.Size())
	switch _, isJSON := input.JSON(head); {
	case !isJSON && want&input.IMALog != 0:
		return streamLog(r, repeats), nil
	case isJSON && want&input.Evidence != 0 && input.Mismatch(head, input.Evidence) == nil:
		if s := bulk.Skim(file); s != nil {
			defer s.Close()
			return fromStream(s, repeats)
		}
	}
	return nil, nil
}

// streamLog returns nil unless all of the log is intact.
func streamLog(r io.Reader, repeats bool) *Input {
	const blockSize = 1 << 10
	next, in := imalog.ReadBlocks(r), &Input{packed: new(packed.List)}
	var (
		distinct packed.Set
		checker  imalog.Checker
		b        imalog.Block
		m        sml.Measurement
	)
	for more := true; more; more = len(b.Entries) == blockSize {
		if next(&b, blockSize) != nil || len(checker.Damaged(b.Entries)) > 0 {
			return nil
		}
		for i := range b.Entries {
			if m = sml.AppendIMA(m[:0], b.Entries[i].Record); repeats {
				in.packed.Append(m)
			} else {
				distinct.Add(m)
			}
			if b.Entries[i].Violation {
				in.violations++
			}
		}
	}
	if !repeats {
		in.packed = distinct.Take()
	}
	return in
}

// FromStream is [FromEvidence] for a caller of [Set].
func FromStream(s *bulk.Stream) (*Input, error) { return fromStream(s, false) }

func fromStream(s *bulk.Stream, repeats bool) (*Input, error) {
	in, seen, err := inspect(s)
	if err != nil || in.Damage != nil {
		return in, err
	}
	in.packed, in.violations = seen.Distinct, int(seen.Violations)
	if repeats && in.packed.Len() < s.Len() {
		*in.packed = packed.List{}
		if err := readAgain(s, in.Forest.Checkpoint, in.packed); err != nil {
			return nil, err
		}
	}
	for _, m := range seen.Tail {
		in.packed.Append(m)
		if record, _ := m.IMA(); record.Violation {
			in.violations++
		}
	}
	return in, nil
}

// readAgain adds all the measurements to a list. It holds them against the checkpoint
// once more, since someone may have written to the file after it was inspected.
func readAgain(s *bulk.Stream, last sml.Checkpoint, list *packed.List) error {
	var tree treebuilder.LogTree
	var hasher bulk.LeafHasher
	err := s.Feed(func(b *bulk.Block) {
		for _, m := range b.Measurements {
			list.Append(m)
		}
		tree.AddAll(hasher.Of(b))
	})
	if err == nil && tree.Root() != last.LogRoot {
		return errors.New("the evidence has changed while it was read")
	}
	return err
}

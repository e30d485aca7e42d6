package load

import (
	"bufio"
	"io"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// Set is [Parse] for a caller that needs neither the order of a log nor its repeats. Where
// it can, it reads a stream and keeps each measurement once, packed. The input then has
// no Log and no Evidence, so read it with [Input.Len] and [Input.At].
func Set(file *input.File, want input.Kind) (*Input, error) {
	if in, err := stream(file, want); in != nil || err != nil {
		return in, err
	}
	return Whole(file, want) // It also reads what was changed on its way, and says best what is wrong.
}

// Whole is [Parse] for a file.
func Whole(file *input.File, want input.Kind) (*Input, error) {
	data, err := file.All(want)
	if err != nil {
		return nil, err
	}
	return Parse(data, want)
}

// stream returns nothing if the input is for Parse.
func stream(file *input.File, want input.Kind) (*Input, error) {
	content, _, err := file.Content(want)
	if err != nil {
		return nil, nil //nolint:nilerr // Parse meets it again.
	}
	r := bufio.NewReaderSize(content, 64<<10)
	head, _ := r.Peek(r.Size())
	switch _, isJSON := input.JSON(head); {
	case !isJSON && want&input.IMALog != 0:
		return streamLog(r), nil
	case isJSON && want&input.Evidence != 0 && input.Mismatch(head, input.Evidence) == nil:
		if s := bulk.Skim(file); s != nil {
			defer s.Close()
			return FromStream(s)
		}
	}
	return nil, nil
}

// streamLog returns nil unless all of the log is intact.
func streamLog(r io.Reader) *Input {
	const blockSize = 1 << 10
	next := imalog.ReadBlocks(r)
	var (
		in       Input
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
			m = sml.AppendIMA(m[:0], b.Entries[i].Record)
			if distinct.Add(m); b.Entries[i].Violation {
				in.violations++
			}
		}
	}
	in.distinct = distinct.Take()
	return &in
}

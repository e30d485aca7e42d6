package agent

import (
	"errors"
	"io"
	"iter"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/frames"
	"example.com/dendro/sml"
)

// evidence finds what goes with the latest quote: the log after from, and the IMA
// records between the checkpoint and the quoted PCRs. A cursor that does not fit
// this log gets all of it. The stream reads the files, which only grow, so it
// needs neither the keeper nor a lock. It starts with the head, which the caller may still add to.
func (k *keeper) evidence(quote sml.Quote, from *sml.Cursor, compact bool) (head *sml.Evidence, _ stream, _ error) {
	forest := k.journal.forest
	size := forest.Checkpoint.Size
	var start sml.Cursor
	if from != nil && from.Resets == forest.Begin.Resets && from.Steps <= forest.Steps && from.Measurements <= size {
		start = *from
	} else {
		from = nil
	}
	err := k.findQuotedRecord()
	tail, tailErr := k.store.span(size, k.lastQuote.covered)
	measurements, spanErr := k.store.span(start.Measurements, size)
	if err := errors.Join(err, tailErr, spanErr); err != nil {
		return nil, stream{}, err
	}
	evidence := &sml.Evidence{Quote: quote, PCRs: k.lastQuote.pcrs, From: from, Context: k.store.contextsBetween(start.Measurements, size)}
	err = tail.Each(func(frame []byte) error {
		if m := sml.Measurement(frame); m.Kind() == sml.KindIMA {
			evidence.Tail = append(evidence.Tail, slices.Clone(m))
		}
		return nil
	})
	steps, nodes := k.journal.file.Span(start.Steps, forest.Steps), k.store.treeNodes(start.Measurements, size)
	if compact && from == nil { // The end of a log is short, and a validator may store it as it is.
		return evidence, stream{binaryType, func(w io.Writer) error {
			return bulk.WriteCompact(w, evidence, decoded(steps, decodeStep), decoded(measurements, decodeMeasurement))
		}}, err
	}
	return evidence, stream{jsonType, func(w io.Writer) error {
		return evidence.EncodeStream(w, decoded(steps, decodeStep), decoded(measurements, decodeMeasurement), nodes)
	}}, err
}

// summarize returns the summary of the latest quote.
func (k *keeper) summarize(quote sml.Quote) (sml.Summary, error) {
	s := sml.Summary{Quote: quote, PCRs: k.lastQuote.pcrs, Base: k.journal.base}
	for step, err := range decoded(k.journal.file.Span(s.Base.Steps, k.journal.forest.Steps), decodeStep) {
		if err != nil {
			return s, err
		}
		s.Steps = append(s.Steps, step)
	}
	return s, nil
}

func decodeMeasurement(frame []byte) (sml.Measurement, error) { return frame, nil }

func decodeStep(frame []byte) (step sml.Step, err error) {
	err = step.UnmarshalBinary(frame)
	return step, err
}

// decoded yields the value of each frame of a span, and then any error of reading.
func decoded[T sml.Step | sml.Measurement](span frames.Span, decode func([]byte) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		stopped := errors.New("stopped")
		err := span.Each(func(frame []byte) error {
			if !yield(decode(frame)) {
				return stopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, stopped) {
			var none T
			yield(none, err)
		}
	}
}

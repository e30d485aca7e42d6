package sml_test

import (
	"reflect"
	"slices"
	"testing"

	"example.com/dendro/sml"
)

func begin(pcrs ...int) sml.Step { return sml.Step{Begin: &sml.Begin{PCRs: pcrs}} }

func checkpoint(size uint64) sml.Step { return sml.Step{Checkpoint: &sml.Checkpoint{Size: size}} }

func TestStepsRoundTripAndRefuseTruncation(t *testing.T) {
	for _, want := range goldenEvidence(t).Steps {
		frame, err := want.AppendBinary(nil)
		check(t, err)
		var got sml.Step
		if err := got.UnmarshalBinary(frame); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
		for n := range frame {
			// Dropping whole values leaves a well-formed step.
			lost := len(frame) - n
			if wellFormed := lost%32 == 0 && lost/32 <= len(want.Written); (got.UnmarshalBinary(frame[:n]) == nil) != wellFormed {
				t.Errorf("%x cut to %d bytes: want well formed = %v", frame, n, wellFormed)
			}
		}
	}
}

func TestForestRefusesImpossibleSteps(t *testing.T) {
	for _, c := range []struct {
		want  string
		steps []sml.Step
	}{
		{"exactly one thing", []sml.Step{{}}},
		{"exactly one thing", []sml.Step{{Begin: begin(16).Begin, Checkpoint: &sml.Checkpoint{}}}},
		{"must begin an epoch", []sml.Step{checkpoint(1)}},
		{"no registers", []sml.Step{begin()}},
		{"PCRs 16 to 23", []sml.Step{begin(10)}},
		{"PCRs 16 to 23", []sml.Step{begin(24)}},
		{"ascending", []sml.Step{begin(16, 16)}},
		{"follows one of 2", []sml.Step{begin(16), checkpoint(2), checkpoint(1)}},
		{"follows one of 2", []sml.Step{begin(16), checkpoint(2), begin(16), checkpoint(1)}},
	} {
		var f sml.Forest
		var err error
		for _, step := range c.steps {
			check(t, err)
			f, _, err = f.Next(step, nil)
		}
		wantError(t, err, c.want)
	}
}

func TestForestTurnsLinearWhenFullAndLeavesOldStatesAlone(t *testing.T) {
	f, _, err := sml.Forest{}.Next(begin(16, 23), nil)
	check(t, err)
	for n := range uint64(8) {
		if f.Linear() != (n >= 6) {
			t.Errorf("after %d leaves: linear = %v", n, f.Linear())
		}
		before := slices.Clone(f.Values)
		next, _, err := f.Next(checkpoint(n), nil)
		check(t, err)
		if !slices.Equal(f.Values, before) || slices.Equal(next.Values, before) {
			t.Errorf("leaf %d must change the new state and only that", n)
		}
		f = next
	}
}

package sml_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
)

// drain reads measurements up to the checkpoint.
func drain(t *testing.T, r *sml.Reader) (all []sml.Measurement) {
	t.Helper()
	for {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			return all
		}
		check(t, err)
		all = append(all, slices.Clone(m))
	}
}

// The writer stops after each byte in turn. What it has written past the
// checkpoint is garbage, which a restart then replaces.
func TestReaderNeverSeesHalfARecord(t *testing.T) {
	want, whole, dir := goldenEvidence(t).Measurements, golden(t, rundir.Measurements), copyGolden(t)
	write := func(name string, data []byte) { check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600)) }
	publish := func(size int) {
		write(rundir.Checkpoint, checkpointFile(t, sml.Forest{Checkpoint: sml.Checkpoint{Size: uint64(size)}}))
	}
	published, end := 0, len(rundir.Format(rundir.Measurements).Header())
	for written := end; written < len(whole); written++ {
		if next := end + 4 + len(want[published]); written == next {
			published, end = published+1, next
		}
		write(rundir.Measurements, append(whole[:end:end], slices.Repeat([]byte{0xff}, written-end)...))
		publish(published)
		r, err := sml.OpenReader(dir)
		check(t, err)
		got := drain(t, r)
		if len(got) != published {
			t.Fatalf("after byte %d: read %d measurements, want %d", written, len(got), published)
		}

		write(rundir.Measurements, whole)
		if early := drain(t, r); len(early) > 0 {
			t.Fatalf("after byte %d: read past the checkpoint: %q", written, early)
		}
		publish(len(want))
		check(t, r.Refresh())
		if got = append(got, drain(t, r)...); !reflect.DeepEqual(got, want) {
			t.Fatalf("after byte %d: got %q, want %q", written, got, want)
		}
		check(t, r.Close())
	}
}

func TestLogShorterThanItsCheckpointIsAnError(t *testing.T) {
	whole := golden(t, rundir.Measurements)
	last := 4 + len(goldenEvidence(t).Measurements[4])
	for _, lost := range []int{1, last - 2, last} {
		dir := copyGolden(t)
		check(t, os.Truncate(filepath.Join(dir, rundir.Measurements), int64(len(whole)-lost)))
		r, err := sml.OpenReader(dir)
		check(t, err)
		for err == nil {
			_, err = r.Next()
		}
		wantError(t, err, "record 4: unexpected EOF")
		check(t, r.Close())
	}
}

func TestReaderNoticesANewLog(t *testing.T) {
	dir := copyGolden(t)
	r, err := sml.OpenReader(dir)
	check(t, err)
	defer r.Close()
	check(t, os.Rename(filepath.Join(copyGolden(t), rundir.Measurements), filepath.Join(dir, rundir.Measurements)))
	wantError(t, r.Refresh(), "was replaced")
}

func TestEmptyFolderSaysWhatToDo(t *testing.T) {
	_, err := sml.OpenReader(t.TempDir())
	wantError(t, err, "is dendrod running")
}

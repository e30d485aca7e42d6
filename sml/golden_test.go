package sml_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const goldenDir = "testdata/v1"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func readFile(t *testing.T, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	check(t, err)
	return data
}

func golden(t *testing.T, name string) []byte {
	t.Helper()
	return readFile(t, goldenDir, name)
}

func goldenEvidence(t *testing.T) *sml.Evidence {
	t.Helper()
	e, err := sml.ParseEvidence(golden(t, "evidence.json"))
	check(t, err)
	return e
}

func copyGolden(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(goldenDir)))
	return dir
}

func checkpointFile(t *testing.T, f sml.Forest) []byte {
	t.Helper()
	data, err := json.Marshal(struct {
		document.Label
		sml.Forest
	}{rundir.CheckpointFormat().Label(), f})
	check(t, err)
	return append(data, '\n')
}

func each[T any](list []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for _, element := range list {
			if !yield(element, nil) {
				return
			}
		}
	}
}

// eachGolden runs a test on each golden run folder and its evidence.
func eachGolden(t *testing.T, test func(t *testing.T, dir string, e *sml.Evidence)) {
	for _, dir := range []string{goldenDir, goldenDir + "-anchored"} {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			e, err := sml.ParseEvidence(readFile(t, dir, "evidence.json"))
			check(t, err)
			test(t, dir, e)
		})
	}
}

func TestGoldenRunFolderReadsAsItsEvidence(t *testing.T) {
	eachGolden(t, func(t *testing.T, dir string, e *sml.Evidence) {
		r, err := sml.OpenReader(dir)
		check(t, err)
		defer r.Close()
		if got := drain(t, r); len(got) < 5 || !reflect.DeepEqual(got, e.Measurements) {
			t.Errorf("measurements: got %q, want %q", got, e.Measurements)
		}
		for i, want := range e.Steps {
			if got, err := r.NextStep(); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("step %d: got %+v, %v; want %+v", i, got, err, want)
			}
		}
		if _, err := r.NextStep(); !errors.Is(err, io.EOF) {
			t.Errorf("after the last step: %v", err)
		}
		size := uint64(len(e.Measurements))
		if root, err := treebuilder.SubtreeHash(r, 0, size); err != nil || root != r.Forest().Checkpoint.LogRoot {
			t.Errorf("the stored tree has root %s, %v", root, err)
		}
		_, err = r.ReadNode(treebuilder.NodeCount(size))
		wantError(t, err, fmt.Sprint("node ", treebuilder.NodeCount(size)))
	})
}

// Every hash and every encoding is computed afresh here, so a change to any of
// them shows as a difference from the version 1 files.
func TestGoldenRunFolderIsWrittenAgainByteForByte(t *testing.T) {
	eachGolden(t, func(t *testing.T, dir string, e *sml.Evidence) {
		written := t.TempDir()
		writeRunFolder(t, written, e)
		for _, name := range []string{rundir.Measurements, rundir.Tree, rundir.Forest, rundir.Checkpoint} {
			if got, want := readFile(t, written, name), readFile(t, dir, name); !bytes.Equal(got, want) {
				t.Errorf("%s:\ngot  %q\nwant %q", name, got, want)
			}
		}
	})
}

func writeRunFolder(t *testing.T, dir string, e *sml.Evidence) {
	open := func(name string) *frames.File {
		f, err := frames.Open(filepath.Join(dir, name), rundir.Format(name), nil)
		check(t, err)
		return f
	}
	measurements, nodes, steps := open(rundir.Measurements), open(rundir.Tree), open(rundir.Forest)
	var tree treebuilder.LogTree
	var inventory treebuilder.Inventory
	var forest sml.Forest
	for _, recorded := range e.Steps {
		step := sml.Step{Begin: recorded.Begin, Close: recorded.Close, Seal: recorded.Seal}
		if recorded.Checkpoint != nil {
			for _, m := range e.Measurements[tree.Size():recorded.Checkpoint.Size] {
				item, err := m.Item()
				check(t, err)
				inventory.Insert(item.Key())
				measurements.Append(reencode(t, m))
				for _, node := range tree.Add(nil, m.Leaf()) {
					nodes.Write(node[:])
				}
			}
			step.Checkpoint = &sml.Checkpoint{Size: tree.Size(), LogRoot: tree.Root(), InventoryRoot: inventory.Root()}
		}
		var err error
		forest, step.Written, err = forest.Next(step, nil)
		check(t, err)
		frame, err := step.AppendBinary(nil)
		check(t, err)
		steps.Append(frame)
	}
	check(t, errors.Join(measurements.Flush(), nodes.Flush(), steps.Flush()))
	check(t, errors.Join(measurements.Close(), nodes.Close(), steps.Close(),
		os.WriteFile(filepath.Join(dir, rundir.Checkpoint), checkpointFile(t, forest), 0o600)))
}

func reencode(t *testing.T, m sml.Measurement) sml.Measurement {
	t.Helper()
	if n, err := m.Notice(); err == nil {
		return n.Measurement()
	} else if e, err := m.Exec(); err == nil {
		return e.Measurement()
	}
	r, err := m.IMA()
	check(t, err)
	return sml.AppendIMA(nil, r)
}

func TestGoldenEvidenceIsWrittenAgainByteForByte(t *testing.T) {
	for _, name := range []string{"v1/evidence.json", "v1-anchored/evidence.json", "v1-anchored/increment.json"} {
		want := readFile(t, "testdata", name)
		e, err := sml.ParseEvidence(want)
		check(t, err)
		head := sml.Evidence{Quote: e.Quote, PCRs: e.PCRs, From: e.From, Tail: e.Tail}
		var got bytes.Buffer
		check(t, head.EncodeStream(&got, each(e.Steps), each(e.Measurements), bytes.NewReader(e.Tree)))
		if !bytes.Equal(got.Bytes(), want) {
			t.Errorf("%s: got\n%s\nwant\n%s", name, &got, want)
		}
	}
}

func TestEvidenceRoundTrip(t *testing.T) {
	want := goldenEvidence(t)
	want.Tail = slices.Clone(want.Measurements[:2])
	var file bytes.Buffer
	check(t, want.Encode(&file))
	if got, err := sml.ParseEvidence(file.Bytes()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestFailedStreamIsNotEvidence(t *testing.T) {
	broken := func(yield func(sml.Measurement, error) bool) { yield(nil, io.ErrClosedPipe) }
	var file bytes.Buffer
	if err := new(sml.Evidence).EncodeStream(&file, each([]sml.Step{}), broken, &bytes.Buffer{}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v, want the source's error", err)
	}
	if _, err := sml.ParseEvidence(file.Bytes()); err == nil {
		t.Error("the partial file parses")
	}
}

func TestNewerVersionsAreRefusedByName(t *testing.T) {
	newer := strings.NewReplacer(`"version":1`, `"version":2`, " 1\n", " 2\n")
	for _, name := range []string{rundir.Measurements, rundir.Tree, rundir.Forest, rundir.Checkpoint} {
		dir := copyGolden(t)
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(newer.Replace(string(golden(t, name)))), 0o600))
		_, err := sml.OpenReader(dir)
		wantError(t, err, "dendro-"+name+" version 2 is newer")
	}
	_, err := sml.ParseEvidence([]byte(newer.Replace(string(golden(t, "evidence.json")))))
	wantError(t, err, "dendro-evidence version 2 is newer")
	_, err = sml.ParseEvidence(golden(t, rundir.Checkpoint))
	wantError(t, err, "this is an SML file from a run folder, not evidence")
}

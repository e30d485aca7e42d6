package sml

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/rundir"
)

// DefaultDir is where the daemon publishes the log.
const DefaultDir = "/run/dendro"

// Reader reads the log in a run folder. It needs no lock and no daemon: it
// reads only as far as a published checkpoint, before which no byte changes.
// It is a treebuilder.NodeReader of the log tree. What it returns is not
// checked against the TPM; a validator does that with evidence.
type Reader struct {
	dir                       string
	state                     Forest
	measurements, steps, tree stream
}

// stream is one of the append-only files and the place reached in it.
type stream struct {
	file    *os.File
	start   int64
	scanner *frames.Scanner
	read    uint64
}

// OpenReader opens the log in dir at its latest checkpoint.
func OpenReader(dir string) (*Reader, error) {
	r := &Reader{dir: dir}
	err := r.Refresh()
	for name, s := range map[string]*stream{rundir.Measurements: &r.measurements, rundir.Forest: &r.steps, rundir.Tree: &r.tree} {
		if err == nil {
			err = s.open(dir, name)
		}
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (s *stream) open(dir, name string) (err error) {
	if s.file, err = os.Open(filepath.Join(dir, name)); err != nil {
		return err
	}
	format := rundir.Format(name)
	if err := format.Check(s.file); err != nil {
		return fmt.Errorf("%s: %w", s.file.Name(), err)
	}
	s.start = int64(len(format.Header()))
	return nil
}

func (s *stream) next(limit uint64) ([]byte, error) {
	if s.read >= limit {
		if s.scanner != nil {
			// Bytes that were read ahead are not yet final.
			s.start, s.scanner = s.scanner.Offset(), nil
		}
		return nil, io.EOF
	}
	if s.scanner == nil {
		s.scanner = frames.NewScanner(s.file, s.start, math.MaxInt64)
	}
	frame, err := s.scanner.Next()
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, fmt.Errorf("%s: record %d: %w", s.file.Name(), s.read, err)
	}
	s.read++
	return frame, nil
}

// Refresh moves on to the latest checkpoint. It fails if the log was replaced.
func (r *Reader) Refresh() error {
	path := filepath.Join(r.dir, rundir.Checkpoint)
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("%w; is dendrod running with this run folder?", err)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w; join the group dendro, or use sudo", err)
	case err != nil:
		return err
	}
	var file struct {
		document.Label
		Forest
	}
	if err := document.Parse(data, rundir.CheckpointFormat(), &file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if open := r.measurements.file; open != nil {
		was, _ := open.Stat()
		if is, _ := os.Stat(open.Name()); !os.SameFile(was, is) {
			return fmt.Errorf("the log in %s was replaced by a new one", r.dir)
		}
	}
	r.state = file.Forest
	return nil
}

// Forest returns the state of the registers at the checkpoint.
func (r *Reader) Forest() Forest { return r.state }

// Next returns the next measurement, which is valid until the next call. At
// the checkpoint it returns io.EOF, and goes on after Refresh.
func (r *Reader) Next() (Measurement, error) { return r.measurements.next(r.state.Checkpoint.Size) }

// NextStep is like Next for the steps of the register forest.
func (r *Reader) NextStep() (Step, error) {
	var s Step
	frame, err := r.steps.next(r.state.Steps)
	if err == nil {
		err = s.UnmarshalBinary(frame)
	}
	return s, err
}

// ReadNode returns a node of the log tree by its place in post-order.
func (r *Reader) ReadNode(index uint64) (Hash, error) {
	var h Hash
	if _, err := r.tree.file.ReadAt(h[:], r.tree.start+int64(index)*sha256.Size); err != nil {
		return h, fmt.Errorf("%s: node %d: %w", r.tree.file.Name(), index, err)
	}
	return h, nil
}

// Close closes the files.
func (r *Reader) Close() error {
	var err error
	for _, file := range []*os.File{r.measurements.file, r.steps.file, r.tree.file} {
		if file != nil {
			err = errors.Join(err, file.Close())
		}
	}
	return err
}

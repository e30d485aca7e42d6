package agent

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"

	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// flushAt is how many bytes of measurements may wait in memory.
const flushAt = 64 << 10

// spareRoom is the room that each file keeps in hand, so that a log that is full can
// still take the notice that says so, and a checkpoint of it.
const spareRoom = 4 << 10

// store is the log: the measurements and both trees over them. It is safe for
// concurrent use, and no method waits for the TPM or a client.
type store struct {
	// wake tells the keeper that there is something to checkpoint.
	wake  chan struct{}
	batch uint64
	limit int64
	// journalSize counts towards the limit.
	journalSize atomic.Int64
	inject      func(string) error

	mu           sync.Mutex
	measurements *frames.File
	nodes        *frames.Appender
	tree         treebuilder.LogTree
	inventory    *treebuilder.Inventory
	sources      sources
	contexts     *contexts
	notices      uint64
	// full says that measurements are no longer taken.
	full bool
	// cut is the size of the latest checkpoint, and due holds those that the
	// keeper has not taken yet.
	cut     uint64
	due     []sml.Checkpoint
	written []sml.Hash
}

// treeStart is the offset of the first node in the tree's file.
func treeStart() int64 { return int64(len(rundir.Format(rundir.Tree).Header())) }

// openStore opens the log, which must continue last, and shows each stored
// measurement to visit.
func openStore(c Config, last sml.Checkpoint, visit func(sml.Measurement)) (*store, error) {
	s := &store{wake: make(chan struct{}, 1), batch: uint64(c.Batch), limit: int64(c.MaxSize), inject: c.inject, cut: last.Size}
	s.inventory, s.sources = new(treebuilder.Inventory), sources{signed: map[int][]uint32{}, executed: map[int]bool{}}
	var err error
	if s.nodes, err = frames.OpenAppender(filepath.Join(c.RunDir, rundir.Tree), rundir.Format(rundir.Tree)); err != nil {
		return nil, err
	}
	contexts := recoverContexts(c.RunDir)
	// Nodes past the checkpoint were never published, and are formed again.
	kept := min(treebuilder.NodeCount(last.Size), uint64(s.nodes.Size()-treeStart())/sha256.Size)
	err = s.nodes.Truncate(treeStart() + int64(kept)*sha256.Size)
	if err == nil {
		recovery := newRecovery(s, last, kept)
		s.measurements, err = frames.Open(filepath.Join(c.RunDir, rundir.Measurements), rundir.Format(rundir.Measurements), func(frame []byte) error {
			item, err := sml.Measurement(frame).Item()
			if err != nil {
				return err
			}
			visit(frame)
			key := item.Key()
			contexts.note(s.tree.Size(), key)
			return recovery.add(frame, key)
		})
	}
	if err == nil && s.tree.Size() < last.Size {
		err = fmt.Errorf("the log has %d measurements, but its last checkpoint has %d", s.tree.Size(), last.Size)
		err = errors.Join(err, s.measurements.Close())
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the log in %s is damaged; keep it for inspection and reboot to start a new one: %w", c.RunDir, err), s.nodes.Close())
	}
	s.contexts = contexts.finish()
	return s, nil
}

// addToTrees adds a measurement to both trees.
func (s *store) addToTrees(m sml.Measurement, key treebuilder.Key) {
	s.addLeaf(m, 0)
	leaf, _ := s.inventory.Insert(key)
	s.sources.note(leaf, s.tree.Size()-1, traitsOf(m))
	if s.batch > 0 && s.tree.Size() >= s.cut+s.batch {
		s.cutCheckpoint()
	}
}

// addLeaf adds a measurement to the log tree, whose first kept nodes are already
// in its file.
func (s *store) addLeaf(m sml.Measurement, kept uint64) {
	index := treebuilder.NodeCount(s.tree.Size())
	s.written = s.tree.Add(s.written[:0], m.Leaf())
	for i := range s.written {
		if index+uint64(i) >= kept {
			s.nodes.Write(s.written[i][:])
		}
	}
	if m.Kind() == sml.KindNotice {
		s.notices++
	}
}

func (s *store) checkpoint() sml.Checkpoint {
	return sml.Checkpoint{Size: s.tree.Size(), LogRoot: s.tree.Root(), InventoryRoot: s.inventory.Root()}
}

func (s *store) cutCheckpoint() {
	s.due = append(s.due, s.checkpoint())
	s.cut = s.tree.Size()
}

// add appends a measurement. The log gets each IMA record, and any other
// measurement once for each item.
func (s *store) add(m sml.Measurement) { s.addWith(m, nil) }

// addWith is add for a measurement that may have a context.
func (s *store) addWith(m sml.Measurement, who *sml.Context) {
	item, _ := m.Item() // The agent encoded it.
	key := item.Key()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.full || s.repeats(m, key) {
		return
	}
	if s.limit > 0 && s.measurements.Size()+s.nodes.Size()+s.journalSize.Load()+int64(len(m)) > s.limit {
		s.markFullLocked(fmt.Sprintf("the log has reached max_size, %d bytes", s.limit))
	} else if !s.reserve(m) {
		s.markFullLocked("the run folder's file system is full")
	} else {
		if who != nil {
			s.contexts.add(s.tree.Size(), key, *who)
		}
		s.append(m, key)
	}
}

// reserve finds room for a measurement, if need be that of the context's file.
func (s *store) reserve(m sml.Measurement) bool {
	fits := func() bool {
		return s.measurements.Reserve(int64(len(m))+spareRoom) == nil && s.nodes.Reserve(spareRoom) == nil
	}
	if fits() {
		return true
	}
	s.contexts.removeFile()
	return fits()
}

// repeats reports whether the log has m already. No IMA record is a repeat, since
// the replay of a PCR needs each one.
func (s *store) repeats(m sml.Measurement, key treebuilder.Key) bool {
	if m.Kind() == sml.KindIMA {
		return false
	}
	ref, _, found, _ := treebuilder.Find(s.inventory, treebuilder.Prefix{Key: key, Bits: 8 * len(key)})
	return found && (m.Kind() == sml.KindNotice || s.sources.executed[int(^ref)])
}

// markFull ends the log with a notice.
func (s *store) markFull(cause string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.markFullLocked(cause)
}

func (s *store) markFullLocked(cause string) {
	m := sml.Notice{Code: sml.NoticeFull, Text: sml.Text("measuring has stopped: " + cause)}.Measurement()
	item, _ := m.Item() // It was just encoded.
	if key := item.Key(); !s.full && !s.repeats(m, key) {
		s.append(m, key)
	}
	s.full = true
}

func (s *store) notice(n sml.Notice) { s.add(n.Measurement()) }

func (s *store) append(m sml.Measurement, key treebuilder.Key) {
	first := s.tree.Size() == s.cut
	s.measurements.Append(m)
	s.addToTrees(m, key)
	if s.measurements.Buffered() >= flushAt {
		_ = s.flush() // The bytes stay buffered, and the next checkpoint reports the error.
	}
	if first || len(s.due) > 0 {
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
}

func (s *store) flush() error {
	if s.measurements.Buffered() == 0 && s.nodes.Buffered() == 0 {
		return nil
	}
	s.contexts.flush() // First, so that a kill leaves no measurement without its context.
	return writeInOrder(s.inject, "store", s.measurements.Flush, s.nodes.Flush)
}

// sync writes all measurements to their file.
func (s *store) sync() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.flush()
}

// writeInOrder does writes in order. Before each, a test can inject a failure.
func writeInOrder(inject func(string) error, point string, writes ...func() error) error {
	for _, write := range writes {
		if err := inject(point); err != nil {
			return err
		}
		if err := write(); err != nil {
			return err
		}
	}
	return nil
}

// cutMode says which checkpoints take returns besides those of full batches.
type cutMode int

const (
	cutBatches cutMode = iota // no others
	cutWaiting                // one for the waiting measurements, if there are any
	cutAlways                 // as cutWaiting, and at least one
)

// take returns the checkpoints that are due. All that they cover is in the files.
func (s *store) take(how cutMode) ([]sml.Checkpoint, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.flush(); err != nil {
		return nil, err
	}
	if how >= cutWaiting && s.tree.Size() > s.cut || how == cutAlways && len(s.due) == 0 {
		s.cutCheckpoint()
	}
	due := s.due
	s.due = nil
	return due, nil
}

// waiting reports whether any measurement has no checkpoint cut for it.
func (s *store) waiting() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tree.Size() > s.cut
}

// span returns the measurements from from up to to, or to the log's end.
func (s *store) span(from, to uint64) (frames.Span, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.flush()
	return s.measurements.Span(from, min(to, s.tree.Size())), err
}

// treeNodes returns the nodes that the log tree gained between two checkpoints.
func (s *store) treeNodes(from, to uint64) io.Reader {
	first, end := int64(treebuilder.NodeCount(from)), int64(treebuilder.NodeCount(to))
	return io.NewSectionReader(s.nodes, treeStart()+first*sha256.Size, (end-first)*sha256.Size)
}

// describe fills in the store's part of a status.
func (s *store) describe(status *sml.Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.checkpoint()
	status.Measurements, status.LogRoot, status.InventoryRoot = now.Size, now.LogRoot, now.InventoryRoot
	status.Notices = s.notices
	if s.full {
		status.Trouble = "the log is full, and measuring has stopped"
	}
}

func (s *store) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.contexts.close()
	return errors.Join(s.flush(), s.measurements.Close(), s.nodes.Close())
}

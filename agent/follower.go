package agent

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"log/slog"
	"slices"
	"sync"

	"example.com/dendro/collector/ima"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// imaPCR is the PCR that IMA extends unless a rule names another.
const imaPCR = 10

// follower copies the IMA log into the store. It is safe for concurrent use.
type follower struct {
	path   string
	logger *slog.Logger
	store  *store

	mu  sync.Mutex
	log *ima.Log // nil when there is none to follow
	// count and sum cover the records that an earlier run stored.
	count uint64
	sum   hash.Hash
	// pcrs are those that records have named.
	pcrs []int
	// aggregate is the bank of the boot aggregate, if it is known.
	aggregate crypto.Hash
	// anchors are the records of anchor files in IMA's own PCR. No validator counts another.
	anchors []sml.Item
	buffer  sml.Measurement
}

func newFollower(c Config) *follower {
	return &follower{path: c.IMALog, logger: c.Logger, sum: sha256.New()}
}

// noteStored takes note of a measurement that an earlier run stored.
func (f *follower) noteStored(m sml.Measurement) {
	if record, err := m.IMA(); err == nil {
		f.note(record)
		f.count++
		f.sum.Write(m)
	}
}

// note remembers what quotes and anchors need to know of a record. The first
// record is the boot aggregate.
func (f *follower) note(r imalog.Record) {
	if len(f.pcrs) == 0 {
		f.aggregate, _ = imalog.Algorithm(sml.RecordSubject(r).Algorithm)
	}
	if r.PCR == imaPCR && sml.NamesAnchor(r) {
		r.Data = slices.Clone(r.Data)
		f.anchors = append(f.anchors, sml.RecordSubject(r))
	}
	if r.PCR < sml.NumPCRs && !slices.Contains(f.pcrs, int(r.PCR)) {
		f.pcrs = append(f.pcrs, int(r.PCR))
	}
}

// open passes over the records that are stored already and takes in the rest.
func (f *follower) open(s *store) (err error) {
	f.store = s
	if f.path == "" {
		return nil
	}
	if f.log, err = ima.Open(f.path); err != nil {
		return err
	}
	if f.count > 0 {
		caughtUp := errors.New("caught up")
		sum, left := sha256.New(), f.count
		err := f.log.Read(func(r imalog.Record) error {
			f.buffer = sml.AppendIMA(f.buffer[:0], r)
			sum.Write(f.buffer)
			if left--; left == 0 {
				return caughtUp
			}
			return nil
		})
		if err != nil && !errors.Is(err, caughtUp) {
			return err
		}
		if !bytes.Equal(sum.Sum(nil), f.sum.Sum(nil)) {
			return fmt.Errorf("%s does not begin with the %d IMA records in the run folder; give the same log as before, or another --run-dir; if the kernel's log was trimmed, reboot", f.path, f.count)
		}
	}
	return f.read()
}

func (f *follower) read() error {
	return f.log.Read(func(r imalog.Record) error {
		f.note(r)
		f.buffer = sml.AppendIMA(f.buffer[:0], r)
		f.store.add(f.buffer)
		return nil
	})
}

// drain takes in the records that are new. A log that cannot be read any
// further becomes a notice.
func (f *follower) drain() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.log == nil {
		return
	}
	if err := f.read(); err != nil {
		f.logger.Error("cannot follow the IMA log", "error", err)
		f.store.notice(sml.Notice{Code: sml.NoticeUnreadable, Text: sml.Text("the IMA log cannot be followed: " + err.Error())})
		_ = f.log.Close() // It was only read.
		f.log = nil
	}
}

// uses returns the PCRs that the log has named, and the boot aggregate's bank.
func (f *follower) uses() ([]int, crypto.Hash) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.pcrs), f.aggregate
}

// recorded reports whether IMA has recorded this anchor.
func (f *follower) recorded(anchor sml.Hash) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.ContainsFunc(f.anchors, func(item sml.Item) bool { return item.IsAnchor(anchor) })
}

// reserved returns the PCRs that IMA uses or may come to use.
func (f *follower) reserved() []int {
	pcrs, _ := f.uses()
	if f.path != "" {
		pcrs = append(pcrs, ima.PolicyPCRs(f.path)...)
	}
	return pcrs
}

func (f *follower) close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	log := f.log
	if f.log = nil; log == nil {
		return nil
	}
	return log.Close()
}

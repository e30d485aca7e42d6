package agent

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const (
	// userShare is what one user other than root may take of sml.MaxContexts, so
	// that one user's flood does not use up the room of the others.
	userShare = sml.MaxContexts / 4
	// logRoom is the free space below which the file gives its room to the log.
	logRoom = 1 << 20
)

// contexts keeps who first ran each item. The log never waits or makes room for
// it, so no method fails: trouble costs context alone. The store's lock guards it.
type contexts struct {
	dir string
	// records only grows, so a copy of the slice may be read without the lock.
	records sml.Contexts
	used    map[uint32]int // bytes, by user
	file    *frames.Appender
}

// contextRecovery finds the stored records that belong to a stored log. The file
// may be damaged, ahead of the log after a kill, or left from another log.
type contextRecovery struct {
	stored  sml.Contexts
	byIndex map[uint64]sml.ContextRecord
	kept    *contexts
}

func recoverContexts(dir string) contextRecovery {
	r := contextRecovery{sml.ReadContexts(dir), map[uint64]sml.ContextRecord{}, &contexts{dir: dir, used: map[uint32]int{}}}
	for record := range r.stored.Records() {
		r.byIndex[record.Index()] = record
	}
	return r
}

// note takes each measurement of the log in turn.
func (r contextRecovery) note(index uint64, key treebuilder.Key) {
	if record := r.byIndex[index]; record != nil && record.Tag() == sml.TagOf(key) {
		if who := record.Context(); who != nil {
			r.kept.take(record, who.UID)
		}
	}
}

// finish makes the file hold what was kept. It leaves the part that is right
// alone, so that a kill during the start loses nothing.
func (r contextRecovery) finish() *contexts {
	c, format := r.kept, rundir.Format(rundir.Context)
	same := len(c.records)
	if same == 0 || !bytes.HasPrefix(r.stored, c.records) {
		same = 0
		c.removeFile()
	}
	c.file, _ = frames.OpenAppender(filepath.Join(c.dir, rundir.Context), format)
	if c.file == nil || c.file.Truncate(int64(len(format.Header())+same)) != nil {
		c.removeFile()
		return c
	}
	c.file.Write(c.records[same:])
	c.flush()
	return c
}

func (c *contexts) take(record sml.ContextRecord, uid uint32) {
	c.records = append(c.records, record...)
	c.used[uid] += len(record)
}

// add keeps the context of a measurement, if there is room for it.
func (c *contexts) add(index uint64, key treebuilder.Key, who sml.Context) {
	record := sml.NewContextRecord(index, key, who)
	if len(c.records)+len(record) > sml.MaxContexts || who.UID != 0 && c.used[who.UID]+len(record) > userShare {
		return
	}
	if c.take(record, who.UID); c.file != nil {
		c.file.Write(record)
	}
}

func (c *contexts) flush() {
	if c.file == nil {
		return
	}
	var fs unix.Statfs_t
	// A file system without a size, such as a ramfs, has no blocks.
	short := unix.Statfs(c.dir, &fs) == nil && fs.Blocks > 0 && fs.Bavail*uint64(fs.Bsize) < logRoom
	if short || c.file.Flush() != nil {
		c.removeFile()
	}
}

// removeFile frees the file's room. The records stay in memory until the daemon ends.
func (c *contexts) removeFile() {
	c.close()
	_ = os.Remove(filepath.Join(c.dir, rundir.Context)) // It may not be there.
}

func (c *contexts) close() {
	if c.file != nil {
		_ = c.file.Close() // Nothing rests on the file.
		c.file = nil
	}
}

func (s *store) allContexts() sml.Contexts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.contexts.records
}

// contextsBetween returns the context of the measurements from from up to to.
func (s *store) contextsBetween(from, to uint64) sml.Contexts {
	return s.allContexts().Select(func(r sml.ContextRecord) bool { return from <= r.Index() && r.Index() < to })
}

// contextsOf returns the context of the items with these keys.
func (s *store) contextsOf(keys []byte) sml.Contexts {
	asked := map[sml.ContextTag]bool{}
	for key := range slices.Chunk(keys, keySize) {
		asked[sml.TagOf(treebuilder.Key(key))] = true
	}
	return s.allContexts().Select(func(r sml.ContextRecord) bool { return asked[r.Tag()] })
}

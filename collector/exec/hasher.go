//go:build linux

package exec

import (
	"crypto"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/sml"
)

const (
	// maxHashed and maxHoles are the bounds of lsm.c.
	maxHashed = 4 << 30
	maxHoles  = 64 << 20
	// maxJobs files may be held, of which maxReading are read at once.
	maxJobs    = 256
	maxReading = 4
	// jobPatience ends the wait for a file system that does not answer.
	jobPatience = time.Minute
)

// hashed is a file's digest, and its name as the kernel shows it.
type hashed struct {
	digest   []byte
	name     string
	unlinked bool
}

func (h hashed) exec() sml.Exec {
	name, deleted := h.name, false
	if h.unlinked {
		name, deleted = strings.CutSuffix(name, " (deleted)")
	}
	memfd := deleted && isMemfd(name)
	return sml.Exec{Name: sml.Text(name), Memfd: memfd, Deleted: deleted && !memfd}
}

// hasher hashes files in the background. Each is held at once, so that it cannot
// vanish while a large one is read. One goroutine calls its methods.
type hasher struct {
	jobs, reading chan struct{}
	// started has the jobs since the last call of after, and a wait for those before.
	started *sync.WaitGroup
	// entry is the event that the next jobs are for.
	entry *entry
}

func newHasher() *hasher {
	return &hasher{make(chan struct{}, maxJobs), make(chan struct{}, maxReading), new(sync.WaitGroup), nil}
}

// hash calls report exactly once, from another goroutine.
func (h *hasher) hash(algorithm crypto.Hash, find func() (*found, error), report func(hashed, error)) {
	h.jobs <- struct{}{}
	started, entry := h.started, h.entry
	entry.begin()
	started.Add(1)
	var once sync.Once
	finish := func(result hashed, err error) {
		once.Do(func() {
			report(result, err)
			entry.done()
			<-h.jobs
			started.Done()
		})
	}
	timeout := time.AfterFunc(jobPatience, func() { finish(hashed{}, os.ErrDeadlineExceeded) })
	go func() {
		defer timeout.Stop()
		f, err := find()
		if err != nil {
			finish(hashed{}, err)
			return
		}
		defer f.close()
		h.reading <- struct{}{}
		// A read that hangs keeps its thread, but not its turn.
		release := sync.OnceFunc(func() { <-h.reading })
		defer time.AfterFunc(jobPatience/8, release).Stop()
		defer release()
		finish(f.hash(algorithm))
	}()
}

// after closes the channels once the jobs started so far have reported.
func (h *hasher) after(waiting []chan struct{}) {
	if len(waiting) == 0 {
		return
	}
	before := h.started
	h.started = new(sync.WaitGroup)
	h.started.Go(func() {
		before.Wait()
		for _, done := range waiting {
			close(done)
		}
	})
}

func (h *hasher) wait() { h.started.Wait() }

func (f *found) tooLarge() bool {
	name, _ := os.Readlink(f.path()) // hash reports a failure.
	memfd := f.stat.Nlink == 0 && isMemfd(name)
	return f.stat.Size > maxHashed || memfd && f.stat.Size-f.stat.Blocks*512 > maxHoles
}

// hash fails if the file is written meanwhile.
func (f *found) hash(algorithm crypto.Hash) (hashed, error) {
	if f.tooLarge() {
		return hashed{}, errors.New("the file is too large to hash")
	}
	// O_NONBLOCK: do not wait for the holder of a lease.
	file, err := os.OpenFile(f.path(), os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return hashed{}, err
	}
	defer file.Close()
	sum := algorithm.New()
	if _, err := io.CopyN(sum, file, f.stat.Size); err != nil {
		return hashed{}, err
	}
	name, err := os.Readlink(f.path())
	if err != nil {
		return hashed{}, err
	}
	var now unix.Stat_t
	if err := unix.Fstat(f.fd, &now); err != nil || now.Size != f.stat.Size || now.Mtim != f.stat.Mtim || now.Ctim != f.stat.Ctim && now.Nlink == f.stat.Nlink {
		return hashed{}, errGone
	}
	_, statErr := os.Lstat(name)
	return hashed{sum.Sum(nil), name, now.Nlink == 0 || statErr != nil}, nil
}

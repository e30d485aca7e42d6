package input

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
)

// spoolInMemory is how much a spool holds before it looks for a temporary file.
const spoolInMemory = 1 << 20

// spool makes a reader into an io.ReaderAt, by keeping what has passed. It reads
// no further than it is asked to. The bytes go to a temporary file without a
// name, and stay in memory where there is no room for one.
type spool struct {
	mu     sync.Mutex
	source io.Reader
	err    error // of the source
	file   *os.File
	filed  int64  // bytes in the file
	memory []byte // those after them
	noRoom bool
}

// ReadAt may return fewer bytes than p holds without an error, as a reader does.
func (s *spool) ReadAt(p []byte, offset int64) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(p) > 0 && s.err == nil && offset >= s.size() {
		start := s.size()
		n, s.err = s.source.Read(p)
		if s.keep(p[:n]); offset == start && n > 0 {
			return n, nil
		}
	}
	switch {
	case offset >= s.size():
		return 0, s.err
	case offset >= s.filed:
		return copy(p, s.memory[offset-s.filed:]), nil
	}
	if n, err = s.file.ReadAt(p[:min(int64(len(p)), s.filed-offset)], offset); err != nil {
		return n, fmt.Errorf("read the input back from a temporary file: %w", err)
	}
	return n, nil
}

func (s *spool) size() int64 { return s.filed + int64(len(s.memory)) }

func (s *spool) keep(p []byte) {
	if s.file == nil && !s.noRoom && len(s.memory)+len(p) > spoolInMemory {
		file, err := os.CreateTemp("", "dendro-input-")
		if s.noRoom = err != nil; err == nil {
			s.file = file
			_ = os.Remove(file.Name()) // Windows refuses, and Close does it then.
			if s.memory = s.write(s.memory); len(s.memory) == 0 {
				s.memory = nil
			}
		}
	}
	if s.file != nil && !s.noRoom {
		p = s.write(p)
	}
	s.memory = append(s.memory, p...)
}

// write returns what the file did not take.
func (s *spool) write(p []byte) []byte {
	n, err := s.file.Write(p)
	s.filed, s.noRoom = s.filed+int64(n), err != nil
	return p[n:]
}

// Close waits for a source that blocks, so close that first.
func (s *spool) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return nil
	}
	was, _ := s.file.Stat()
	err := s.file.Close()
	if is, _ := os.Lstat(s.file.Name()); os.SameFile(was, is) {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}

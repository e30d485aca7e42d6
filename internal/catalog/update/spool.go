package update

import (
	"bufio"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"sync"

	"example.com/dendro/internal/catalog"
)

// spool keeps the digests of the packages of one Add until all have been read. They
// wait in a temporary file, so that memory does not grow with their number.
type spool struct {
	mu     sync.Mutex
	file   *os.File
	end    int64
	places map[int][2]int64 // start and size, by the number of the task
}

func newSpool() (*spool, error) {
	file, err := os.CreateTemp("", "dendro-catalog-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // Where that works, not even a kill leaves the file behind.
	return &spool{file: file, places: map[int][2]int64{}}, nil
}

func (s *spool) close() {
	_ = s.file.Close()
	_ = os.Remove(s.file.Name())
}

func (s *spool) put(task int, packages []*catalog.Package) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	start := s.end
	err := gob.NewEncoder(s.file).Encode(packages)
	if err == nil {
		s.end, err = s.file.Seek(0, io.SeekCurrent)
	}
	if err != nil {
		return fmt.Errorf("keeping digests in the folder for temporary files: %w", err)
	}
	s.places[task] = [2]int64{start, s.end - start}
	return nil
}

// get returns nothing for a task that did not finish.
func (s *spool) get(task int) (packages []*catalog.Package, err error) {
	if place, ok := s.places[task]; ok {
		err = gob.NewDecoder(bufio.NewReader(io.NewSectionReader(s.file, place[0], place[1]))).Decode(&packages)
	}
	return packages, err
}

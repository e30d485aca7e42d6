package bulk

import (
	"fmt"
	"io"
	"runtime/debug"
	"sync"
)

const (
	// alone is how many measurements are read without further goroutines, which would cost a short log more than they save.
	alone = 256
	// ahead is how many blocks one reader may be ahead of another.
	ahead = 8
)

// Feed passes every block, from the start and in order, to each of the readers.
// They run side by side, so they must share nothing that they change. A block is
// valid only during the call. If a reader panics, so does Feed.
func (s *Stream) Feed(readers ...func(*Block)) error {
	s.Rewind()
	var crew *crew
	defer func() { crew.finish() }()
	var ring [ahead]shared
	for turn := 0; ; turn++ {
		b := &ring[turn%ahead]
		b.users.Wait()
		if err := s.Next(&b.Block); err == io.EOF { //nolint:errorlint // A reply that breaks off may wrap it.
			return nil
		} else if err != nil {
			return err
		}
		if s.given <= alone {
			for _, read := range readers {
				read(&b.Block)
			}
			continue
		} else if crew == nil {
			crew = hire(readers)
		}
		b.users.Add(len(readers))
		for _, queue := range crew.queues {
			queue <- b
		}
	}
}

// shared is a block that is on its way through the readers.
type shared struct {
	Block
	users sync.WaitGroup
}

// crew has a goroutine for each reader.
type crew struct {
	queues  []chan *shared
	running sync.WaitGroup
	// panics has, for each reader, why it stopped.
	panics []string
}

func hire(readers []func(*Block)) *crew {
	c := &crew{panics: make([]string, len(readers))}
	for i, read := range readers {
		queue := make(chan *shared, ahead)
		c.queues = append(c.queues, queue)
		c.running.Go(func() {
			for b := range queue {
				if c.panics[i] == "" {
					c.panics[i] = guarded(read, &b.Block)
				}
				b.users.Done()
			}
		})
	}
	return c
}

func guarded(read func(*Block), b *Block) (cause string) {
	defer func() {
		if value := recover(); value != nil {
			cause = fmt.Sprintf("%v\n%s", value, debug.Stack())
		}
	}()
	read(b)
	return ""
}

// finish waits for the readers, and moves a panic to the goroutine that can recover from it.
func (c *crew) finish() {
	if c == nil {
		return
	}
	for _, queue := range c.queues {
		close(queue)
	}
	c.running.Wait()
	for _, cause := range c.panics {
		if cause != "" {
			panic(cause)
		}
	}
}

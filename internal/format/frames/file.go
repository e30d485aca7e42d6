package frames

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
)

// stride is the number of frames between two remembered offsets.
const stride = 32

// Appender is a buffered append-only file with a header. Bytes that a failed
// Flush did not write stay buffered, so the file never has a hole.
type Appender struct {
	file    *os.File
	flushed int64
	buffer  []byte
	// reserved is how far the file system has promised room.
	reserved int64
}

// OpenAppender opens or creates the file at path.
func OpenAppender(path string, format Format) (*Appender, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o640)
	if err != nil {
		return nil, err
	}
	a := &Appender{file: file}
	if a.flushed, err = file.Seek(0, io.SeekEnd); err == nil {
		if a.flushed == 0 {
			a.Write([]byte(format.Header()))
			err = a.Flush()
		} else {
			err = format.Check(file)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	return a, nil
}

// Write buffers p.
func (a *Appender) Write(p []byte) { a.buffer = append(a.buffer, p...) }

// Size returns the length of the file, buffered bytes included.
func (a *Appender) Size() int64 { return a.flushed + int64(len(a.buffer)) }

// Buffered returns the number of bytes that wait for Flush.
func (a *Appender) Buffered() int { return len(a.buffer) }

// Flush writes the buffered bytes.
func (a *Appender) Flush() error {
	if len(a.buffer) == 0 {
		return nil
	}
	n, err := a.file.WriteAt(a.buffer, a.flushed)
	a.flushed += int64(n)
	a.buffer = a.buffer[:copy(a.buffer, a.buffer[n:])]
	return err
}

// Truncate drops what lies past size. Nothing may be buffered.
func (a *Appender) Truncate(size int64) error {
	if size == a.flushed {
		return nil // Keeps the room that was reserved.
	}
	a.flushed, a.reserved = size, 0
	return a.file.Truncate(size)
}

// Reserve makes sure that n more bytes can be written, however full the file
// system becomes. Where that cannot be promised, it does nothing.
func (a *Appender) Reserve(n int64) error {
	end := a.Size() + n
	if end <= a.reserved {
		return nil
	}
	// A large file asks less often.
	ahead := min(end/32, 256<<10)
	if allocate(a.file, a.flushed, end+ahead-a.flushed) == nil {
		end += ahead
	} else if err := allocate(a.file, a.flushed, end-a.flushed); err != nil {
		return err
	}
	a.reserved = end
	return nil
}

// ReadAt reads flushed bytes. It is safe beside the other methods.
func (a *Appender) ReadAt(p []byte, offset int64) (int, error) { return a.file.ReadAt(p, offset) }

// Close closes the file. It does not flush.
func (a *Appender) Close() error { return a.file.Close() }

// File is an Appender of frames that can find them again by number.
type File struct {
	*Appender
	count   uint64
	offsets []int64
}

// Open opens or creates the file at path and passes each frame to visit. It
// drops a half-written last frame, which no reader was told about.
func Open(path string, format Format, visit func(frame []byte) error) (*File, error) {
	a, err := OpenAppender(path, format)
	if err != nil {
		return nil, err
	}
	f := &File{Appender: a}
	s := NewScanner(a, int64(len(format.Header())), a.Size())
	for {
		start := s.Offset()
		frame, err := s.Next()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			if err = a.Truncate(start); err == nil {
				return f, nil
			}
		} else if err == nil {
			err = visit(frame)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("%s: record %d: %w", path, f.count, err), a.Close())
		}
		f.note(start)
	}
}

func (f *File) note(offset int64) {
	if f.count%stride == 0 {
		f.offsets = append(f.offsets, offset)
	}
	f.count++
}

// Append buffers a frame.
func (f *File) Append(frame []byte) {
	f.note(f.Size())
	f.buffer = append(binary.BigEndian.AppendUint32(f.buffer, uint32(len(frame))), frame...)
}

// Span is a run of flushed frames. It may be read while the file grows.
type Span struct {
	file        io.ReaderAt
	offset, end int64
	skip, count uint64
}

// Span returns frames from up to to, which must have been flushed.
func (f *File) Span(from, to uint64) Span {
	if from >= to {
		return Span{}
	}
	end := f.flushed
	if next := (to + stride - 1) / stride; next < uint64(len(f.offsets)) {
		end = min(end, f.offsets[next])
	}
	return Span{f.Appender, f.offsets[from/stride], end, from % stride, to - from}
}

// Each passes the frames to visit. A frame is valid only during the call.
func (s Span) Each(visit func(frame []byte) error) error {
	if s.count == 0 {
		return nil
	}
	scanner := NewScanner(s.file, s.offset, s.end)
	for i := range s.skip + s.count {
		frame, err := scanner.Next()
		if err != nil {
			return fmt.Errorf("the stored log is damaged at byte %d: %w", scanner.Offset(), err)
		}
		if i >= s.skip {
			if err := visit(frame); err != nil {
				return err
			}
		}
	}
	return nil
}

// Package ima follows the kernel's IMA measurement list, or a file in any of
// its forms, and hands over each record once. Call [Open], usually with
// [DefaultPath], and then [Log.Read] whenever you want the records since the last call.
package ima

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"example.com/dendro/sml/imalog"
)

// DefaultPath is the kernel's binary log.
const DefaultPath = "/sys/kernel/security/ima/binary_runtime_measurements"

const (
	countFile = "runtime_measurements_count"
	readSize  = 64 << 10
)

// A Log is an open measurement list. It is for one goroutine at a time.
type Log struct {
	path    string
	file    *os.File
	offset  int64
	chunk   []byte
	decoder imalog.Decoder

	// The kernel walks its whole list on every read, even one that finds
	// nothing, whereas its count of records costs nothing to ask for.
	kernel  bool
	count   *os.File // nil if there is none
	drained int64    // the count before the last read to the end; -1 if none
}

// Open opens the log at path, to be read from its first record.
func Open(path string) (*Log, error) {
	return open(path, onSecurityFS)
}

func open(path string, isKernel func(*os.File) bool) (*Log, error) {
	// Opening a pipe would block, so look first.
	info, err := os.Stat(path)
	if err != nil {
		return nil, explain(path, err)
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("the IMA log %q is not a regular file; name one such as %s", path, DefaultPath)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, explain(path, err)
	}
	l := &Log{path: path, file: file, chunk: make([]byte, readSize), kernel: isKernel(file), drained: -1}
	if l.kernel {
		// Without the count the log is followed all the same, only at more cost.
		if count, err := os.Open(beside(path, countFile)); err == nil {
			l.count = count
		}
	}
	return l, nil
}

// beside returns the path of a file in the folder where the log really is.
func beside(logPath, name string) string {
	if target, err := filepath.EvalSymlinks(logPath); err == nil {
		logPath = target
	}
	return filepath.Join(filepath.Dir(logPath), name)
}

func explain(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	hint := "check the path"
	switch {
	case errors.Is(err, fs.ErrPermission):
		hint = "the kernel lets only root and the group root read it, so run as either, or with CAP_DAC_READ_SEARCH"
	case errors.Is(err, fs.ErrNotExist) && path == DefaultPath:
		hint = "mount securityfs (mount -t securityfs securityfs /sys/kernel/security), " +
			"boot a kernel with CONFIG_IMA, or do without IMA (--ima-log off)"
	}
	return fmt.Errorf("cannot open the IMA log %q: %w; %s", path, err, hint)
}

// Read calls emit for every record that is new since the last call. A record
// is valid only during that call. One that is half written waits for its rest.
//
// If emit fails, Read returns that error at once, and the next Read continues
// with the record after. Read does not compare records with their template
// hashes: whether they are genuine is for the PCR to say.
func (l *Log) Read(emit func(imalog.Record) error) error {
	if err := l.emitDecoded(emit); err != nil {
		return err
	}
	// The kernel counts a record after it has listed it. So all that this count
	// covers is read below, and anything later changes the count.
	count := l.readCount()
	if count >= 0 && count == l.drained {
		return nil
	}
	if err := l.checkFile(); err != nil {
		return err
	}
	for {
		n, err := l.file.Read(l.chunk)
		if errors.Is(err, io.EOF) {
			l.drained = count
			return nil
		}
		if err != nil {
			return fmt.Errorf("reading the IMA log: %w", err)
		}
		l.offset += int64(n)
		if _, err := l.decoder.Write(l.chunk[:n]); err != nil {
			return fmt.Errorf("%q: %w", l.path, err)
		}
		if err := l.emitDecoded(emit); err != nil {
			return err
		}
	}
}

func (l *Log) emitDecoded(emit func(imalog.Record) error) error {
	for {
		e, ok, err := l.decoder.Next()
		if err != nil {
			return fmt.Errorf("%q: %w", l.path, err)
		}
		if !ok {
			return nil
		}
		if err := emit(e.Record); err != nil {
			return err
		}
	}
}

// readCount returns the kernel's count of records, or -1 if there is none.
func (l *Log) readCount() int64 {
	if l.count == nil {
		return -1
	}
	n, err := l.count.ReadAt(l.chunk[:32], 0)
	count, parseErr := strconv.ParseInt(string(bytes.TrimSpace(l.chunk[:n])), 10, 64)
	if parseErr != nil || err != nil && !errors.Is(err, io.EOF) {
		return -1
	}
	return count
}

// checkFile fails if an ordinary file is no longer the one that was read so
// far. The kernel's files have no size to check.
func (l *Log) checkFile() error {
	if l.kernel {
		return nil
	}
	const advice = "a log may only grow, so restart to read it afresh"
	info, err := l.file.Stat()
	if err != nil {
		return fmt.Errorf("reading the IMA log: %w", err)
	}
	if info.Size() < l.offset {
		return fmt.Errorf("the IMA log %q shrank from %d to %d bytes; %s", l.path, l.offset, info.Size(), advice)
	}
	if now, err := os.Stat(l.path); err == nil && !os.SameFile(info, now) {
		return fmt.Errorf("the IMA log %q was replaced by another file; %s", l.path, advice)
	}
	return nil
}

// Close releases the log.
func (l *Log) Close() error {
	err := l.file.Close()
	if l.count != nil {
		err = errors.Join(err, l.count.Close())
	}
	return err
}

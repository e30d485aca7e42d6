//go:build linux

package hooks

import (
	"errors"
	"os"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Ring reads a ring buffer without giving up what it has read. Until Release, a
// record stays in the kernel for whoever opens the ring next.
type Ring struct {
	// Ready has a value when there may be more to read.
	Ready chan struct{}
	// Positions count bytes since the ring was made, and may wrap around.
	consumer, producer *atomic.Uintptr
	// data has the ring twice in a row, so that no record is split.
	data     []byte
	mappings [][]byte
	file     *os.File
}

func openRing(m *ebpf.Map) (*Ring, error) {
	r, page := &Ring{Ready: make(chan struct{}, 1)}, os.Getpagesize()
	ours, err := unix.Mmap(m.FD(), 0, page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	r.mappings = append(r.mappings, ours)
	theirs, err := unix.Mmap(m.FD(), int64(page), page+2*int(m.MaxEntries()), unix.PROT_READ, unix.MAP_SHARED)
	if err == nil {
		r.mappings = append(r.mappings, theirs)
		err = r.watch(m.FD())
	}
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	r.consumer, r.producer, r.data = (*atomic.Uintptr)(unsafe.Pointer(&ours[0])), (*atomic.Uintptr)(unsafe.Pointer(&theirs[0])), theirs[page:]
	return r, nil
}

// watch signals Ready at each wake-up. A ring with unreleased records is always
// readable, so this needs the runtime's poller, which is edge-triggered, and
// programs that force the wake-up.
func (r *Ring) watch(ring int) error {
	if err := unix.SetNonblock(ring, true); err != nil {
		return err
	}
	fd, err := unix.FcntlInt(uintptr(ring), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	r.file = os.NewFile(uintptr(fd), eventsMap)
	conn, err := r.file.SyscallConn()
	if err != nil {
		return err
	}
	go func() {
		// It returns when the file is closed.
		_ = conn.Read(func(uintptr) bool {
			select {
			case r.Ready <- struct{}{}:
			default:
			}
			return false
		})
	}()
	return nil
}

// Start is the position of the first record that has not been released.
func (r *Ring) Start() uintptr { return r.consumer.Load() }

// End is the position after the last record.
func (r *Ring) End() uintptr { return r.producer.Load() }

// Crowded reports whether more than half of the ring is in use.
func (r *Ring) Crowded() bool {
	start := r.Start()
	return r.End()-start > uintptr(len(r.data)/4)
}

// Read returns the record at a position, and the next position. That is the same
// position if no record is complete there. A discarded record is nil. A record is
// valid until it is released.
func (r *Ring) Read(at uintptr) (record []byte, next uintptr) {
	if at == r.End() {
		return nil, at
	}
	rest := r.data[at&uintptr(len(r.data)/2-1):]
	header := atomic.LoadUint32((*uint32)(unsafe.Pointer(&rest[0])))
	if header&unix.BPF_RINGBUF_BUSY_BIT != 0 {
		return nil, at
	}
	size := uintptr(header &^ unix.BPF_RINGBUF_DISCARD_BIT)
	if header&unix.BPF_RINGBUF_DISCARD_BIT == 0 {
		record = rest[unix.BPF_RINGBUF_HDR_SZ:][:size]
	}
	return record, at + unix.BPF_RINGBUF_HDR_SZ + (size+7)&^7
}

// Release gives the kernel the room of all records before a position.
func (r *Ring) Release(position uintptr) { r.consumer.Store(position) }

func (r *Ring) close() (err error) {
	if r.file != nil {
		err = r.file.Close()
	}
	for _, mapping := range r.mappings {
		err = errors.Join(err, unix.Munmap(mapping))
	}
	return err
}

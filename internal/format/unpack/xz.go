package unpack

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"runtime"
	"slices"

	"github.com/mikelolasagasti/xz"
)

// dpkg and xz(1) cut large content into blocks that are compressed apart, and decode those on
// several cores. The library takes only whole streams, so each block is given to it as one.

const (
	xzMagic      = "\xfd7zXZ\x00"
	xzHeaderSize = 12
	// A block is worth a goroutine from minBlock, and held in memory up to maxBlock.
	minBlock, maxBlock = 1 << 20, 64 << 20
)

// ahead has a slot for each block that the whole process may hold decoded.
var ahead = make(chan struct{}, 4)

var errBlocks = errors.New("xz: the blocks of the stream are damaged, or one is over the limit of 64 MiB")

// blockReader reads an xz stream. Only the goroutine that calls it reads the source.
type blockReader struct {
	source *bufio.Reader
	header []byte
	// records are what the stream's index must say of the blocks so far.
	records []byte
	count   uint64
	ended   bool
	queue   []*block
	decoder *xz.Reader
	current io.Reader
	err     error
}

type block struct {
	stream []byte
	// done is nil unless the block is decoded ahead.
	done    chan struct{}
	content []byte
	err     error
}

// hasBlocks reports whether a stream starts with a block that states a fitting size.
func hasBlocks(r *bufio.Reader) bool {
	head, _ := r.Peek(xzHeaderSize + 2 + 2*binary.MaxVarintLen64) // What is too short has no such block.
	if len(head) < xzHeaderSize+2 || !bytes.HasPrefix(head, []byte(xzMagic)) || head[xzHeaderSize] == 0 || head[xzHeaderSize+1]&0xc0 != 0xc0 {
		return false
	}
	_, n := binary.Uvarint(head[xzHeaderSize+2:])
	size, _ := binary.Uvarint(head[xzHeaderSize+2+max(n, 0):])
	return minBlock <= size && size <= maxBlock
}

func newBlockReader(r *bufio.Reader) (*blockReader, error) {
	z := &blockReader{source: r, current: bytes.NewReader(nil)}
	z.decoder, _ = xz.NewReader(nil, MaxWindow) // Without a source it reads nothing.
	z.header = z.take(nil, xzHeaderSize)
	return z, z.err
}

func (z *blockReader) Read(p []byte) (n int, err error) {
	for z.err == nil {
		if n, err = z.current.Read(p); !errors.Is(err, io.EOF) || z.ended && len(z.queue) == 0 {
			return n, err
		} else if z.advance(); n > 0 {
			return n, nil
		}
	}
	return 0, z.err
}

// Close frees the slots. It waits for the blocks that are being decoded, which is bounded work.
func (z *blockReader) Close() error {
	for len(z.queue) > 0 {
		z.drop()
	}
	return nil
}

func (z *blockReader) drop() {
	if b := z.queue[0]; b.done != nil {
		<-b.done
		<-ahead
	}
	z.queue = slices.Delete(z.queue, 0, 1)
}

// advance moves on from the block at the head of the queue.
func (z *blockReader) advance() {
	if len(z.queue) > 0 {
		z.drop()
	}
	for !z.ended && z.err == nil && len(z.queue) < min(runtime.GOMAXPROCS(0), cap(ahead)) {
		z.enqueue()
	}
	switch {
	case z.err != nil:
	case len(z.queue) == 0:
		z.followingStreams()
	case z.queue[0].done == nil:
		z.current, z.err = z.decoder, z.decoder.Reset(bytes.NewReader(z.queue[0].stream))
	default:
		<-z.queue[0].done
		z.current, z.err = bytes.NewReader(z.queue[0].content), z.queue[0].err
	}
}

func (z *blockReader) followingStreams() {
	for {
		if next, err := z.source.Peek(4); len(next) == 0 {
			z.err = err
			return
		} else if string(next) != "\x00\x00\x00\x00" {
			z.current, z.err = z.decoder, z.decoder.Reset(z.source)
			return
		}
		_, _ = z.source.Discard(4) // They are in the buffer.
	}
}

// enqueue reads the next block, or else the end of the stream.
func (z *blockReader) enqueue() {
	stream := z.take(slices.Clone(z.header), 1)
	if z.err != nil {
		return
	} else if stream[xzHeaderSize] == 0 {
		want := z.appendEnd(nil, z.count, z.records)
		if z.ended = true; !bytes.Equal(z.take([]byte{0}, len(want)-1), want) && z.err == nil {
			z.err = errBlocks
		}
		return
	}
	stream, size := z.takeChunks(z.take(stream, 4*int(stream[xzHeaderSize])+3))
	checkSize := 0
	if kind := z.header[7] & 0xf; kind > 0 {
		checkSize = 4 << ((kind - 1) / 3)
	}
	record := binary.AppendUvarint(nil, uint64(len(stream)-xzHeaderSize+checkSize)) //nolint:gosec // The stream has its header.
	record = binary.AppendUvarint(record, uint64(size))                             //nolint:gosec // It is a sum of lengths.
	if stream = z.take(stream, -len(stream)&3+checkSize); z.err != nil {
		return
	}
	z.records, z.count = append(z.records, record...), z.count+1
	b := &block{stream: z.appendEnd(stream, 1, record)}
	if z.queue = append(z.queue, b); len(z.queue) > 1 && size >= minBlock {
		select {
		case ahead <- struct{}{}:
			b.done = make(chan struct{})
			go b.decode(size)
		default:
		}
	}
}

// takeChunks appends the LZMA2 chunks of a block, and returns the size of their content.
func (z *blockReader) takeChunks(stream []byte) (_ []byte, size int) {
	number := func() int {
		stream = z.take(stream, 2)
		return int(binary.BigEndian.Uint16(stream[len(stream)-2:])) + 1
	}
	for z.err == nil {
		stream = z.take(stream, 1)
		switch control := int(stream[len(stream)-1]); {
		case control == 0:
			return stream, size
		case size > maxBlock || len(stream) > maxBlock+maxBlock/16:
			z.err = errBlocks
		case control < 0x80: // stored
			n := number()
			stream, size = z.take(stream, n), size+n
		default:
			size += control&0x1f<<16 + number()
			n := number() + control>>6&1 // for the byte of new properties
			stream = z.take(stream, n)
		}
	}
	return stream, size
}

// take appends the next n bytes of the source, or zeros after an error.
func (z *blockReader) take(to []byte, n int) []byte {
	to = append(to, make([]byte, n)...)
	if z.err == nil {
		if _, z.err = io.ReadFull(z.source, to[len(to)-n:]); errors.Is(z.err, io.EOF) {
			z.err = io.ErrUnexpectedEOF
		}
	}
	return to
}

// appendEnd appends the index and the footer of a stream, which have only one valid form.
func (z *blockReader) appendEnd(to []byte, count uint64, records []byte) []byte {
	index := append(binary.AppendUvarint([]byte{0}, count), records...)
	index = append(index, make([]byte, -len(index)&3)...)
	footer := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/4)), z.header[6:8]...) //nolint:gosec // A wrong size is refused.
	to = binary.LittleEndian.AppendUint32(append(to, index...), crc32.ChecksumIEEE(index))
	to = binary.LittleEndian.AppendUint32(to, crc32.ChecksumIEEE(footer))
	return append(append(to, footer...), "YZ"...)
}

func (b *block) decode(size int) {
	defer close(b.done)
	r, err := xz.NewReader(bytes.NewReader(b.stream), MaxWindow)
	if err != nil {
		b.err = err
		return
	}
	content := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	_, b.err = content.ReadFrom(r)
	b.stream, b.content = nil, content.Bytes()
}

package unpack

import (
	"bufio"
	"bytes"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
)

func inflate(data []byte) ([]byte, error) {
	r, err := NewBudget(-1).Open(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(io.LimitReader(r, 16<<20))
}

// inBlocks returns content that has stored and compressed chunks, and its stream of three blocks.
func inBlocks(t testing.TB, options string) (content, stream []byte) {
	content = make([]byte, 2*minBlock+1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content[minBlock : minBlock+70_000])
	stream = tool(t, content, "xz -T2 --block-size=1MiB "+options)
	if !hasBlocks(bufio.NewReader(bytes.NewReader(stream))) {
		t.Fatal("the stream would not be read by its blocks")
	}
	return content, stream
}

func TestBlocksAreReadAsXZReadsThem(t *testing.T) {
	for _, options := range []string{"-0 -Cnone", "-0 -Ccrc32", "-0 -Csha256", "--x86 --lzma2=preset=0"} {
		content, stream := inBlocks(t, options)
		if got, err := inflate(stream); err != nil || !bytes.Equal(got, content) {
			t.Errorf("%s: %d bytes, %v", options, len(got), err)
		}
	}
	content, stream := inBlocks(t, "-0")
	if got, err := inflate(slices.Concat(stream, make([]byte, 8), tool(t, []byte("more"), "xz"))); err != nil || string(got) != string(content)+"more" {
		t.Errorf("two streams: %d bytes, %v", len(got), err)
	}
}

func TestDamagedBlocksAreRefused(t *testing.T) {
	_, stream := inBlocks(t, "-0")
	for _, place := range []int{8, 22, 100, len(stream) / 2, len(stream) - 50, len(stream) - 20, len(stream) - 1} {
		damaged := slices.Clone(stream)
		damaged[place] ^= 1
		for _, data := range [][]byte{damaged, stream[:place]} {
			if _, err := inflate(data); err == nil {
				t.Errorf("took %d bytes with damage at %d", len(data), place)
			}
		}
	}
	if _, err := inflate(append(stream, "junk"...)); err == nil {
		t.Error("took junk after the stream")
	}
	if len(ahead) != 0 {
		t.Errorf("%d slots are still taken", len(ahead))
	}
}

// What the reader of blocks takes, the library alone reads the same.
func FuzzBlocks(f *testing.F) {
	f.Add(tool(f, make([]byte, 2*minBlock+1), "xz -0 -T2 --block-size=1MiB"))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := inflate(data)
		if err != nil || !hasBlocks(bufio.NewReader(bytes.NewReader(data))) || len(got) == 16<<20 {
			return
		}
		r, err := Open(bufio.NewReader(bytes.NewReader(data)))
		must(t, err)
		if want, err := io.ReadAll(r); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %d bytes, and the library %d, %v", len(got), len(want), err)
		}
	})
}

//go:build unix

package reference

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAMappingKeepsItsContentWhenItsPagesGo(t *testing.T) {
	const windows = 2*mostWindows + 10
	file, err := os.Create(filepath.Join(t.TempDir(), "large"))
	for w := 0; w < windows && err == nil; w++ {
		_, err = file.WriteAt([]byte{byte(w)}, int64(w)*window)
	}
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	data, unmap := mapFile(file)
	defer func() { _ = unmap() }()
	r := newResidency(data, data[window+5:][:window])
	if r.spared != [2]int{window, 3 * window} {
		t.Errorf("it spares %v", r.spared)
	}
	for i := range 2 * windows {
		w := i % windows
		r.touch(data[w*window:][:1])
		r.touch(data[w*window:])
		if data[w*window] != byte(w) || int(r.count.Load()) >= mostWindows {
			t.Fatalf("window %d reads %d, with %d mapped", w, data[w*window], r.count.Load())
		}
	}
	if r.count.Load() == 0 || newResidency(data[:window], data[:1]) != nil {
		t.Error("a large file must be counted, and a small one not")
	}
}

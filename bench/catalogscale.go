//go:build linux

package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"time"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml/imalog"
)

const (
	judgedItems = 2000
	// hugePackage keeps the filling short: each transaction rewrites much of both indexes.
	hugePackage = 250_000
)

// shippedFile has fifty files in a folder, and its name as its content.
func shippedFile(i int) catalog.File {
	name := fmt.Sprintf("/usr/lib/x86_64-linux-gnu/package-%d/library-%d.so", i/50, i)
	sum := sha256.Sum256([]byte(name))
	return catalog.File{Name: name, Digests: [][]byte{sum[:]}}
}

func shippedPackage(from, to, step int) *catalog.Package {
	p := &catalog.Package{ID: catalog.ID{Kind: catalog.Deb, Name: fmt.Sprint("package-", from), Version: "1", Arch: "amd64"}}
	for i := from; i < to; i += step {
		p.Files = append(p.Files, shippedFile(i))
	}
	return p
}

func benchCatalogScale(l *lab) {
	files := 5 * l.large
	judged := shippedPackage(0, files, max(1, files/judgedItems))
	small, large := must(store.Create(l.path("small"), nil)), must(store.Create(l.path("large"), nil))
	check(small.Add(store.Local, judged))
	for from := 0; from < files; from += hugePackage {
		check(l.ctx.Err())
		check(large.Add(store.Local, shippedPackage(from, min(files, from+hugePackage), 1)))
	}
	check(small.Close())
	check(large.Close())
	size := must(os.Stat(l.path("large"))).Size()
	row(fmt.Sprintf("A catalog of %s files", grouped(files)), fmt.Sprintf("%v, %d bytes a file", byteCount(size), size/int64(files)), "")

	var records []imalog.Record
	for _, f := range judged.Files {
		records = append(records, evidencetest.File(f.Name, f.Name))
	}
	l.write("log", binaryLog(records))
	items := grouped(len(records))
	for _, figure := range []struct {
		what  string
		runs  int
		trial func(path string) cost
	}{
		{"Opening it", 101, func(path string) cost { return timed(func() { check(must(store.Open(path)).Close()) })() }},
		{"`dendro replay --catalog` of " + items + " items", 11, func(path string) cost { return l.dendro(0, "replay", "log", "--catalog", path) }},
		{"… the look-ups alone", 11, func(path string) cost { return lookUp(path, judged.Files) }},
	} {
		c := medians(figure.runs, func() cost { return figure.trial(l.path("large")) }, func() cost { return figure.trial(l.path("small")) })
		row(figure.what, c[0].beside(c[1]), fmt.Sprintf("A catalog of those %s files: %s", items, short(c[1].wall)))
	}
}

// lookUp judges files out of the order in which they were added, as a machine runs them.
func lookUp(path string, files []catalog.File) cost {
	files = slices.SortedFunc(slices.Values(files), func(a, b catalog.File) int { return slices.Compare(a.Digests[0], b.Digests[0]) })
	s := must(store.Open(path))
	start := time.Now()
	view := must(s.View())
	for _, f := range files {
		if found := must(view.Judge("sha256", f.Digests[0], []byte(f.Name))); found.Status != store.Shipped {
			check(fmt.Errorf("%s is %v", f.Name, found.Status))
		}
	}
	check(view.Close())
	return cost{wall: time.Since(start)}
}

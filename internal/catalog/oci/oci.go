// Package oci reads container images from an OCI layout, an archive or a registry.
//
// It checks each blob against the digest that leads to it, and checks no signature:
// an image is trusted because the operator named it.
package oci

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/sml"
)

// Options say what to read of an image.
type Options struct {
	// Platforms are written as linux/arm64 or arm64. With none, each Linux platform is read.
	Platforms  []string
	Algorithms []crypto.Hash
	// Progress, if not nil, is called by one goroutine at a time, and counts the bytes of layers.
	Progress func(done, total int64)
}

// source is a place that holds images.
type source interface {
	// images returns those that the reference selects.
	images(ctx context.Context, want platforms) ([]image, error)
	// open returns a blob's bytes unchecked.
	open(ctx context.Context, b blob) (io.ReadCloser, error)
	io.Closer
}

// image is one platform's image, before its layers are read.
type image struct {
	catalog.ID
	sum    [32]byte
	layers []blob
}

// Read returns a package for each image and platform that the reference selects, with the files
// that a container of it starts with. An error starts with the reference.
func Read(ctx context.Context, reference string, o Options) ([]*catalog.Package, error) {
	packages, err := read(ctx, reference, o)
	if err != nil {
		return nil, fmt.Errorf("%v: %w", sml.Text(withoutPassword(reference)), err)
	}
	return packages, nil
}

func read(ctx context.Context, reference string, o Options) ([]*catalog.Package, error) {
	want, err := parsePlatforms(o.Platforms)
	if err != nil {
		return nil, err
	}
	from, err := openSource(ctx, reference)
	if err != nil {
		return nil, err
	}
	defer from.Close()
	images, err := from.images(ctx, want)
	if err != nil {
		return nil, err
	}
	spent := &tally{}
	layers, err := readLayers(ctx, from, images, o, spent)
	if err != nil {
		return nil, err
	}
	var packages []*catalog.Package
	for _, img := range images {
		root := newTree(spent)
		for _, b := range img.layers {
			if err := errors.Join(root.apply(layers[b]), ctx.Err()); err != nil {
				return nil, fmt.Errorf("layer %s: %w", b.digest, err)
			}
		}
		packages = append(packages, &catalog.Package{ID: img.ID, Sum: img.sum, Files: root.files()})
	}
	return packages, nil
}

// maxParallel bounds the downloads, and the memory of their decompressors.
const maxParallel = 4

// readLayers reads each layer once, however many images have it.
func readLayers(ctx context.Context, from source, images []image, o Options, spent *tally) (map[blob][]entry, error) {
	var (
		mu          sync.Mutex
		blobs       []blob
		done, total int64
	)
	layers := map[blob][]entry{}
	for _, img := range images {
		for _, b := range img.layers {
			if _, seen := layers[b]; !seen {
				layers[b], blobs, total = nil, append(blobs, b), total+b.size
			}
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(maxParallel, runtime.GOMAXPROCS(0)+1))
	earn := func(n int) { spent.packed.Add(int64(n)) }
	if l, ok := from.(*layout); ok && l.compressed() != nil {
		// It can be read only forwards, and the two compressions share one limit.
		a := l.compressed()
		slices.SortStableFunc(blobs, a.order)
		group.SetLimit(1)
		spent.packed.Store(a.size)
		earn = func(int) {}
	}
	count := func(n int) error {
		if earn(n); o.Progress != nil {
			mu.Lock()
			defer mu.Unlock()
			done += int64(n)
			o.Progress(min(done, total), total)
		}
		return ctx.Err()
	}
	for _, b := range blobs {
		group.Go(func() error {
			r, err := from.open(ctx, b)
			var entries []entry
			if err == nil {
				entries, err = readLayer(&meter{r, count}, b, o.Algorithms, spent)
				r.Close()
			}
			if err != nil {
				return fmt.Errorf("layer %s: %w", b.digest, err)
			}
			mu.Lock()
			defer mu.Unlock()
			layers[b] = entries
			return nil
		})
	}
	return layers, group.Wait()
}

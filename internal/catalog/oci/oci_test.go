package oci

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/format/unpack"
	"example.com/dendro/internal/testkit/ocitest"
)

type file = ocitest.Entry

func newLayout(t *testing.T) *ocitest.Layout {
	return ocitest.NewLayout(t, filepath.Join(t.TempDir(), "app"))
}

func options(platforms ...string) Options {
	return Options{Platforms: platforms, Algorithms: []crypto.Hash{crypto.SHA256}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustRead(t *testing.T, reference string, platforms ...string) []*catalog.Package {
	t.Helper()
	packages, err := Read(t.Context(), reference, options(platforms...))
	must(t, err)
	return packages
}

func refused(t *testing.T, reference, cause string, platforms ...string) (message string) {
	t.Helper()
	packages, err := Read(t.Context(), reference, options(platforms...))
	if err == nil || packages != nil || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got %d images and the error %v, want %q", len(packages), err, cause)
	}
	return err.Error()
}

// hasFiles compares all the files of an image with contents by name.
func hasFiles(t *testing.T, p *catalog.Package, want map[string]string) {
	t.Helper()
	var names []string
	for _, f := range p.Files {
		if sum := sha256.Sum256([]byte(want[f.Name])); !bytes.Equal(f.Digests[0], sum[:]) {
			t.Errorf("%s does not have the content %q", f.Name, want[f.Name])
		}
		names = append(names, f.Name)
	}
	if wanted := slices.Sorted(maps.Keys(want)); !slices.Equal(names, wanted) {
		t.Errorf("the files are %q, want %q", names, wanted)
	}
}

// sample stores an image of two layers, which has the files of sampleFiles.
func sample(l *ocitest.Layout) ocitest.Descriptor {
	return l.Image("linux/amd64",
		l.Layer(file{Name: "bin/busybox", Content: "busybox"}, file{Name: "bin/sh", Type: tar.TypeLink, Link: "bin/busybox"},
			file{Name: "app", Content: "old"}, file{Name: "key", Content: "secret"}),
		l.Layer(file{Name: "app", Content: "new"}, file{Name: ".wh.key"}))
}

var sampleFiles = map[string]string{"/bin/busybox": "busybox", "/bin/sh": "busybox", "/app": "new"}

func TestLayersBuildWhatAContainerSees(t *testing.T) {
	lower := []file{{Name: "./a/", Type: tar.TypeDir}, {Name: "./a/x", Content: "x"}, {Name: "a/b/y", Content: "y"}, {Name: "ab", Content: "ab"}}
	type files = map[string]string
	for name, test := range map[string]struct {
		upper []file
		want  files
	}{
		"a folder merges":          {[]file{{Name: "a/", Type: tar.TypeDir}, {Name: "a/x", Content: "2"}}, files{"/a/x": "2", "/a/b/y": "y", "/ab": "ab"}},
		"whiteout of a folder":     {[]file{{Name: ".wh.a"}, {Name: "none/.wh.there"}, {Name: "ab/.wh.x"}}, files{"/ab": "ab"}},
		"whiteout after its heir":  {[]file{{Name: "a/x", Content: "2"}, {Name: "a/.wh.x"}, {Name: "a/.wh.b"}}, files{"/a/x": "2", "/ab": "ab"}},
		"opaque after its content": {[]file{{Name: "a/b/z", Content: "z"}, {Name: "a/.wh..wh..opq"}}, files{"/a/b/z": "z", "/ab": "ab"}},
		"opaque root":              {[]file{{Name: ".wh..wh..opq"}, {Name: "z", Content: "z"}}, files{"/z": "z"}},
		"file over folder":         {[]file{{Name: "a", Content: "2"}}, files{"/a": "2", "/ab": "ab"}},
		"folder over file":         {[]file{{Name: "ab/z", Content: "z"}, {Name: "a", Type: tar.TypeChar}}, files{"/ab/z": "z"}},
		"symbolic link over file": {[]file{{Name: "ab", Type: tar.TypeSymlink, Link: "a/x"}, {Name: "a/b", Type: tar.TypeLink, Link: "ab"}},
			files{"/a/x": "x"}},
		"a hard link keeps its content": {[]file{{Name: "l", Type: tar.TypeLink, Link: "./a/x"}, {Name: "a", Content: "2"}},
			files{"/l": "x", "/a": "2", "/ab": "ab"}},
		"AUFS": {[]file{{Name: ".wh.a"}, {Name: ".wh..wh.aufs"}, {Name: ".wh..wh.plnk/1", Content: "1"}, {Name: "l", Type: tar.TypeLink, Link: ".wh..wh.plnk/1"}},
			files{"/l": "1", "/ab": "ab"}},
		"names stay inside": {[]file{{Name: "../../a", Content: "2"}, {Name: "/ab", Content: "3"}, {Name: ".wh..."}}, files{"/a": "2", "/ab": "3"}},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLayout(t)
			hasFiles(t, mustRead(t, l.Tag("1", l.Image("linux/amd64", l.Layer(lower...), l.Layer(test.upper...))))[0], test.want)
		})
	}
}

func TestEveryCompression(t *testing.T) {
	l := newLayout(t)
	layer := func(name string) []byte { return ocitest.Tar(t, file{Name: name, Content: name}) }
	both := append(layer("c")[:1024:1024], layer("d")...)
	image := l.Image("linux/amd64",
		l.Blob(ocitest.LayerType, layer("a")),
		l.Blob(ocitest.LayerType+"+zstd", append(ocitest.Zstd(t, layer("b")), "\x50\x2a\x4d\x18\x02\x00\x00\x00hi"...)), // as zstd:chunked ends
		l.Blob(ocitest.LayerType+"+gzip", append(ocitest.Gzip(t, both[:1024]), ocitest.Gzip(t, both[1024:])...)),        // as eStargz is cut
		l.Blob(ocitest.LayerType, nil))
	hasFiles(t, mustRead(t, l.Tag("1", image))[0], map[string]string{"/a": "a", "/b": "b", "/c": "c", "/d": "d"})
}

func TestPlatforms(t *testing.T) {
	l := newLayout(t)
	image := func(platform string) ocitest.Descriptor {
		return l.Image(platform, l.Layer(file{Name: "app", Content: platform}))
	}
	attestation := l.Image("unknown/unknown", l.Blob("application/vnd.in-toto+json", []byte("{}")))
	notPulled := image("linux/s390x")
	must(t, os.Remove(l.Path(notPulled)))
	index := l.Index(attestation, image("linux/amd64"), image("windows/amd64"), image("linux/arm64/v8"), image("linux/arm/v6"), image("linux/arm/v7"), notPulled)
	reference := l.Tag("1", index)
	for wanted, want := range map[string]string{
		"": "amd64 arm64 arm/v6 arm/v7", "linux/arm64": "arm64", "linux/arm64/v8 x86_64": "amd64 arm64", "arm": "arm/v6 arm/v7", "linux/arm/v7": "arm/v7",
	} {
		var got []string
		for _, p := range mustRead(t, reference, strings.Fields(wanted)...) {
			hasFiles(t, p, map[string]string{"/app": strings.Replace("linux/"+p.Arch, "arm64", "arm64/v8", 1)})
			if got = append(got, p.Arch); p.Name != "app:1" || p.Version != index.Digest || p.Kind != catalog.Image {
				t.Errorf("the image is %v", p.ID)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q gives %q, want %q", wanted, got, want)
		}
	}
	refused(t, reference, `no image for linux/s390x, but has "windows/amd64, linux/arm64`, "amd64", "s390x")
	refused(t, reference, "is no Linux platform", "windows/amd64")
	refused(t, l.Tag("2", attestation), "no image for Linux")
}

func TestTagsAndNames(t *testing.T) {
	l := newLayout(t)
	l.Tag("1", sample(l))
	l.Tag("example.com:5000/team/app:2", sample(l))
	l.Tag("debian:12", sample(l))
	l.Tag("sha256-00.sig", l.Image("linux/amd64", l.Blob("application/vnd.dev.cosign.simplesigning.v1+json", []byte("{}"))))
	for tag, want := range map[string]string{
		"": "app:1 example.com:5000/team/app:2 docker.io/library/debian:12", ":1": "app:1", ":2": "example.com:5000/team/app:2",
		":example.com:5000/team/app:2": "example.com:5000/team/app:2", ":docker.io/debian:12": "docker.io/library/debian:12",
	} {
		var got []string
		for _, p := range mustRead(t, "oci:"+l.Dir+tag) {
			got = append(got, p.Name)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q gives %q, want %q", tag, got, want)
		}
	}
	refused(t, "oci:"+l.Dir+":3", `no image "3", but has "app:1, `)
	refused(t, "oci:"+l.Dir+"x:1", "no such file")
	refused(t, "oci:"+t.TempDir(), "not an image")
}

func TestEachBlobIsChecked(t *testing.T) {
	l := newLayout(t)
	reference := l.Tag("1", l.Index(l.Image("linux/amd64", l.Layer(file{Name: "a", Content: "a"}), l.Blob(ocitest.LayerType, ocitest.Tar(t, file{Name: "b", Content: "b"})))))
	blobs, _ := filepath.Glob(filepath.Join(l.Dir, "blobs/sha256/*"))
	if len(blobs) != 5 {
		t.Fatalf("the blobs are %q", blobs)
	}
	for _, blob := range blobs {
		good, err := os.ReadFile(blob)
		must(t, err)
		flipped := bytes.Clone(good)
		flipped[min(512, len(good)/2)] ^= 1
		for _, bad := range [][]byte{flipped, good[:len(good)-1], append(bytes.Clone(good), ' ')} {
			must(t, os.WriteFile(blob, bad, 0o644))
			refused(t, reference, filepath.Base(blob)+": "+errDiffers.Error())
		}
		must(t, os.WriteFile(blob, good, 0o644))
	}
	mustRead(t, reference)
}

func TestBadImages(t *testing.T) {
	l := newLayout(t)
	layer, deep, wide := l.Layer(file{Name: "a"}), sample(l), sample(l)
	for range maxNesting + 1 {
		deep = l.Index(deep)
	}
	for range 3 {
		wide = l.Index(slices.Repeat([]ocitest.Descriptor{wide}, 11)...)
	}
	manifest := func(text string) ocitest.Descriptor { return l.Blob(ocitest.ManifestType, []byte(text)) }
	count := 0
	for cause, image := range map[string]ocitest.Descriptor{
		"no sha256 or sha512 digest":   l.Image("linux/amd64", ocitest.Descriptor{MediaType: ocitest.LayerType, Digest: "sha256:../../oci-layout"}),
		"cannot have -1 bytes":         l.Image("linux/amd64", ocitest.Descriptor{MediaType: ocitest.LayerType, Digest: layer.Digest, Size: -1}),
		"no such file":                 l.Image("linux/amd64", ocitest.Descriptor{MediaType: ocitest.LayerType, Digest: ocitest.Digest([]byte("absent"))}),
		"which dendro cannot read":     l.Image("linux/amd64", l.Blob(ocitest.LayerType+"+gzip+encrypted", []byte("x"))),
		"invalid tar header":           l.Image("linux/amd64", l.Blob(ocitest.LayerType, bytes.Repeat([]byte("x"), 1024))),
		"no file of the image":         l.Image("linux/amd64", l.Layer(file{Name: "a", Type: tar.TypeLink, Link: "b"})),
		"limit of 500 layers":          l.Image("linux/amd64", slices.Repeat([]ocitest.Descriptor{layer}, maxLayers+1)...),
		"indexes within each other":    deep,
		"limit of 1024 manifests":      wide,
		"has schema 1":                 manifest(`{"schemaVersion":1}`),
		"both an index and a manifest": manifest(`{"schemaVersion":2,"manifests":[],"layers":[]}`),
		"no image for Linux":           manifest(`{"schemaVersion":2,"config":{"mediaType":"application/vnd.cncf.helm.config.v1+json"}}`),
		"too many elements":            manifest(`{"layers":[` + strings.Repeat("{},", 1<<17) + `{}]}`),
		"limit of 4 MiB":               manifest(strings.Repeat(" ", maxDocument+1)),
	} {
		count++
		refused(t, l.Tag(fmt.Sprint(count), image), cause)
	}
}

func TestBombsAreRefused(t *testing.T) {
	l := newLayout(t)
	var header bytes.Buffer
	must(t, tar.NewWriter(&header).WriteHeader(&tar.Header{Name: "zeros", Size: 1 << 36}))
	refused(t, l.Tag("1", l.Image("linux/amd64", l.Blob(ocitest.LayerType+"+gzip", ocitest.Gzip(t, header.Bytes())))), unpack.ErrBomb.Error())

	// Layers that each keep to their own budget share these limits.
	layer := ocitest.Tar(t, file{Name: "a/b/c", Content: strings.Repeat("x", 1000)})
	for name, spend := range map[string]func(*tally){
		"stream":  func(s *tally) { s.streamed.Store(allowance) },
		"content": func(s *tally) { s.hashed.Store(allowance) },
		"entries": func(s *tally) { s.entries.Store(maxEntries) },
		"names":   func(s *tally) { s.names.Store(maxNames) },
		"applied": func(s *tally) { s.nodes = 2 * maxEntries },
		"folders": func(s *tally) { s.nodes = 2*maxEntries - 2 },
		"listed":  func(s *tally) { s.listed = maxNames },
	} {
		spent := &tally{}
		spend(spent)
		entries, err := readLayer(bytes.NewReader(layer), blob{digest: digestOf(layer), size: int64(len(layer))}, options().Algorithms, spent)
		if err == nil {
			err = newTree(spent).apply(entries)
		}
		if !errors.Is(err, unpack.ErrBomb) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestProgressAndCancelling(t *testing.T) {
	l := newLayout(t)
	layer := l.Layer(file{Name: "a", Content: "a"})
	reference, o := l.Tag("1", l.Index(l.Image("linux/amd64", layer, layer), l.Image("linux/arm64", layer))), options()
	var last [2]int64
	o.Progress = func(done, total int64) { last = [2]int64{done, total} }
	if _, err := Read(t.Context(), reference, o); err != nil || last != [2]int64{int64(layer.Size), int64(layer.Size)} {
		t.Errorf("got %v at %v, want one layer of %d bytes", err, last, layer.Size)
	}
	ctx, cancel := context.WithCancel(t.Context())
	o.Progress = func(_, _ int64) { cancel() }
	if _, err := Read(ctx, reference, o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

package oci

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
)

// layout is an OCI layout or the output of docker save, as a folder or an archive.
type layout struct {
	folder  string
	archive *archive // nil for a folder
	// base names an image that has no full name of its own, and tag selects one.
	base, tag string
	// docker prefers Docker's list of images, in an archive that has both lists.
	docker bool
}

func openLayout(ctx context.Context, file, tag string, docker bool) (*layout, error) {
	file, err := filepath.Abs(file)
	if err != nil {
		return nil, err
	}
	l := &layout{folder: file, base: strings.TrimSuffix(filepath.Base(file), ".tgz"), tag: tag, docker: docker}
	if info, err := os.Stat(file); err != nil || info.IsDir() {
		return l, withoutPath(err)
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("an image cannot be read from a pipe or a device; save it to a file")
	}
	if before, _, _ := strings.Cut(l.base, ".tar"); before != "" {
		l.base = before
	}
	l.archive, err = openArchive(ctx, file)
	return l, err
}

func (l *layout) Close() error {
	if l.archive == nil {
		return nil
	}
	return l.archive.Close()
}

// compressed returns the archive, if it is compressed as a whole.
func (l *layout) compressed() *archive {
	if l.archive == nil || !l.archive.packed {
		return nil
	}
	return l.archive
}

func (l *layout) open(ctx context.Context, b blob) (io.ReadCloser, error) {
	if l.archive != nil {
		return l.archive.open(ctx, b.path())
	} else if _, err := l.size(b.path()); err != nil {
		return nil, err
	}
	f, err := os.Open(filepath.Join(l.folder, filepath.FromSlash(b.path())))
	return f, withoutPath(err)
}

func (l *layout) size(name string) (int64, error) {
	if l.archive != nil {
		m, err := l.archive.find(name)
		return m.size, err
	} else if !filepath.IsLocal(name) {
		return 0, fs.ErrNotExist
	}
	info, err := os.Stat(filepath.Join(l.folder, filepath.FromSlash(name)))
	if err != nil {
		return 0, withoutPath(err)
	} else if !info.Mode().IsRegular() {
		return 0, errors.New("not a regular file")
	}
	return info.Size(), nil
}

// readJSON reads a file that no digest leads to.
func readJSON[T any](ctx context.Context, l *layout, name string) (value T, content []byte, err error) {
	r, err := l.open(ctx, blob{member: name})
	if err == nil {
		defer r.Close()
		if content, err = readAll(r); err == nil {
			value, err = decode[T](content)
		}
	}
	if err != nil {
		return value, nil, fmt.Errorf("%.200q: %w", name, err)
	}
	return value, content, nil
}

func (l *layout) images(ctx context.Context, want platforms) ([]image, error) {
	_, noIndex := l.size("index.json")
	_, noList := l.size("manifest.json")
	switch {
	case noList == nil && (l.docker || noIndex != nil):
		return l.dockerImages(ctx, want)
	case errors.Is(noIndex, fs.ErrNotExist):
		return nil, errors.New("not an image: it has neither index.json nor manifest.json, as docker save would write")
	}
	index, _, err := readJSON[manifest](ctx, l, "index.json")
	if err != nil {
		return nil, err
	}
	w, seen := &walk{from: l, selection: selection{want: want}}, tags{wanted: l.tag}
	for _, d := range index.Manifests {
		tag := d.Annotations["org.opencontainers.image.ref.name"]
		name := l.imageName(cmp.Or(d.Annotations["io.containerd.image.name"], tag), d.Digest, len(index.Manifests))
		if !seen.selects(name, tag) || isSignature(name) {
			continue
		} else if err := w.follow(ctx, catalog.ID{Kind: catalog.Image, Name: name, Version: d.Digest}, d, 0); err != nil {
			return nil, err
		}
	}
	if err := seen.check(); err != nil {
		return nil, err
	}
	return w.result()
}

// isSignature knows the tags under which cosign keeps what it says about an image.
func isSignature(name string) bool {
	return strings.Contains(name, ":sha256-") && slices.Contains([]string{".sig", ".att", ".sbom"}, path.Ext(name))
}

// imageName gives an image the name that it has in a registry, or else the layout's name.
func (l *layout) imageName(given, version string, among int) string {
	switch {
	case given == "" && among == 1:
		return l.base
	case given == "":
		return l.base + "@" + version
	case !strings.ContainsAny(given, "/:@"):
		return l.base + ":" + given
	}
	if full, err := parseName(given); err == nil {
		return full.String()
	}
	return given
}

// tags selects among the images of a layout.
type tags struct {
	wanted string
	found  bool
	others []string
}

func (t *tags) selects(name, tag string) bool {
	full, err := parseName(t.wanted)
	if t.wanted == "" || t.wanted == tag || t.wanted == name || strings.HasSuffix(name, ":"+t.wanted) || err == nil && full.String() == name {
		t.found = true
		return true
	}
	t.others = append(t.others, name)
	return false
}

func (t *tags) check() error {
	if t.found || t.wanted == "" {
		return nil
	}
	return fmt.Errorf("it has no image %q, but has %.400q", t.wanted, strings.Join(t.others, ", "))
}

// savedImage is an element of Docker's manifest.json. The names are those of files.
type savedImage struct {
	Config           string
	RepoTags, Layers []string
}

func (l *layout) dockerImages(ctx context.Context, want platforms) ([]image, error) {
	saved, _, err := readJSON[[]savedImage](ctx, l, "manifest.json")
	if err != nil {
		return nil, err
	}
	chosen, seen, count := selection{want: want}, tags{wanted: l.tag}, 0
	for _, s := range saved {
		if len(s.RepoTags) == 0 {
			s.RepoTags = []string{""}
		}
		if count += len(s.RepoTags); count > maxManifests {
			return nil, fmt.Errorf("over the limit of %d images", maxManifests)
		}
		img, p, err := l.dockerImage(ctx, s)
		if err != nil {
			return nil, err
		}
		for _, tag := range s.RepoTags {
			if img.Name = l.imageName(tag, img.Version, len(saved)); seen.selects(img.Name, tag) && chosen.takes(p) {
				chosen.add(img, p)
			}
		}
	}
	if err := seen.check(); err != nil {
		return nil, err
	}
	return chosen.result()
}

// dockerImage has no manifest to go by. Its version is the image's ID, which is the digest of
// the configuration, and that has the digests of the unpacked layers.
func (l *layout) dockerImage(ctx context.Context, s savedImage) (img image, p platform, err error) {
	config, content, err := readJSON[configuration](ctx, l, path.Clean(s.Config))
	if err != nil {
		return img, p, err
	}
	id := digestOf(content)
	named, err := parseDigest("sha256:" + strings.TrimPrefix(strings.TrimSuffix(path.Base(s.Config), ".json"), "sha256:"))
	if err == nil && named != id {
		return img, p, fmt.Errorf("configuration %s: %w", named, errDiffers)
	} else if listed := len(config.RootFS.DiffIDs); len(s.Layers) != listed {
		return img, p, fmt.Errorf("configuration %s lists %d layers, and manifest.json %d", id, listed, len(s.Layers))
	} else if listed > maxLayers {
		return img, p, fmt.Errorf("over the limit of %d layers", maxLayers)
	}
	img = image{ID: catalog.ID{Kind: catalog.Image, Version: string(id)}, sum: sha256.Sum256(content)}
	for i, member := range s.Layers {
		b := blob{member: path.Clean(member)}
		if b.digest, err = parseDigest(config.RootFS.DiffIDs[i]); err != nil {
			return img, p, err
		} else if b.size, err = l.size(b.member); err != nil {
			return img, p, fmt.Errorf("layer %.200q: %w", member, err)
		} else if l.archive != nil {
			m, _ := l.archive.find(b.member) // It has a size.
			b.member = m.name                // Links to one layer are one blob.
		}
		img.layers = append(img.layers, b)
	}
	return img, config.platform, nil
}

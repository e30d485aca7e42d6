package oci

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
)

const (
	maxManifests = 1024
	maxNesting   = 4
	// maxLayers is overlayfs's limit.
	maxLayers = 500
)

var (
	manifestTypes = []string{
		"application/vnd.oci.image.index.v1+json", "application/vnd.docker.distribution.manifest.list.v2+json",
		"application/vnd.oci.image.manifest.v1+json", "application/vnd.docker.distribution.manifest.v2+json",
	}
	configTypes = []string{"application/vnd.oci.image.config.v1+json", "application/vnd.docker.container.image.v1+json"}
)

type descriptor struct {
	MediaType, Digest string
	Size              int64
	Platform          *platform
	Annotations       map[string]string
}

func (d descriptor) blob() (b blob, err error) {
	if b.digest, err = parseDigest(d.Digest); err == nil && (d.Size < 0 || d.Size > 1<<40) {
		err = fmt.Errorf("%s cannot have %d bytes", b.digest, d.Size)
	}
	b.size = d.Size
	return b, err
}

// manifest is an index, which has Manifests, or the manifest of one image.
type manifest struct {
	SchemaVersion     int
	Manifests, Layers []descriptor
	Config            *descriptor
}

type configuration struct {
	platform
	RootFS struct {
		DiffIDs []string `json:"diff_ids"`
	}
}

// walk follows indexes down to the images.
type walk struct {
	selection
	from      source
	manifests int
}

// follow reads the manifest that an index lists.
func (w *walk) follow(ctx context.Context, id catalog.ID, d descriptor, depth int) error {
	if !slices.Contains(manifestTypes, d.MediaType) || d.Annotations["vnd.docker.reference.type"] == "attestation-manifest" ||
		d.Platform != nil && !w.takes(*d.Platform) {
		return nil
	} else if w.manifests++; w.manifests > maxManifests || depth > maxNesting {
		return fmt.Errorf("over the limit of %d manifests, or of %d indexes within each other", maxManifests, maxNesting)
	}
	b, err := d.blob()
	if err != nil {
		return err
	}
	b.manifest = true
	content, err := readDocument(ctx, w.from, b)
	if errors.Is(err, fs.ErrNotExist) && depth > 0 && d.Platform != nil {
		return nil // docker save writes the whole index, and only the platforms that were pulled.
	} else if err == nil {
		err = w.visit(ctx, id, content, d.Platform, depth)
	}
	if err != nil {
		return fmt.Errorf("manifest %s: %w", b.digest, err)
	}
	return nil
}

// visit takes a manifest that has been checked, and the platform that its index gave it.
func (w *walk) visit(ctx context.Context, id catalog.ID, content []byte, listed *platform, depth int) error {
	m, err := decode[manifest](content)
	switch {
	case err != nil:
		return err
	case m.SchemaVersion != 2:
		return fmt.Errorf("the manifest has schema %d, and dendro reads schema 2", m.SchemaVersion)
	case m.Manifests != nil && (m.Config != nil || m.Layers != nil):
		return errors.New("it is both an index and a manifest, so runtimes would disagree on its content")
	case m.Config != nil:
		return w.addImage(ctx, image{ID: id, sum: sha256.Sum256(content)}, m, listed)
	}
	for _, d := range m.Manifests {
		if err := w.follow(ctx, id, d, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (w *walk) addImage(ctx context.Context, img image, m manifest, listed *platform) error {
	if !slices.Contains(configTypes, m.Config.MediaType) {
		return nil // A chart, a signature or another artifact.
	} else if len(m.Layers) > maxLayers {
		return fmt.Errorf("over the limit of %d layers", maxLayers)
	}
	b, err := m.Config.blob()
	if err != nil {
		return err
	}
	content, err := readDocument(ctx, w.from, b)
	var config configuration
	if err == nil {
		config, err = decode[configuration](content)
	}
	if err != nil {
		return fmt.Errorf("configuration %s: %w", b.digest, err)
	} else if listed != nil {
		config.platform = *listed // Runtimes choose by the index.
	}
	if !w.takes(config.platform) {
		return nil
	}
	for _, d := range m.Layers {
		if b, err = d.blob(); err != nil {
			return err
		} else if !isLayer(d.MediaType) {
			return fmt.Errorf("layer %s has the type %.100q, which dendro cannot read", b.digest, d.MediaType)
		}
		img.layers = append(img.layers, b)
	}
	w.add(img, config.platform)
	return nil
}

func isLayer(mediaType string) bool {
	_, compression, isTar := strings.Cut(mediaType, ".tar")
	return isTar && slices.Contains([]string{"", "+gzip", "+zstd", ".gzip", ".zstd"}, compression)
}

// Package ocitest builds container images for tests, and runs a real registry.
package ocitest

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// Entry is a member of a layer. Without a Type it is a regular file.
type Entry struct {
	Name, Content string
	Type          byte
	Link          string
}

// Tar returns a plain layer.
func Tar(t testing.TB, entries ...Entry) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, e := range entries {
		must(t, w.WriteHeader(&tar.Header{Name: e.Name, Typeflag: e.Type, Linkname: e.Link, Size: int64(len(e.Content)), Mode: 0o755}))
		_, err := w.Write([]byte(e.Content))
		must(t, err)
	}
	must(t, w.Close())
	return out.Bytes()
}

// Gzip returns one gzip member.
func Gzip(t testing.TB, content []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(content)
	must(t, err)
	must(t, w.Close())
	return out.Bytes()
}

// Zstd returns one zstd frame.
func Zstd(t testing.TB, content []byte) []byte {
	w, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest))
	must(t, err)
	return w.EncodeAll(content, nil)
}

// Media types.
const (
	IndexType    = "application/vnd.oci.image.index.v1+json"
	ManifestType = "application/vnd.oci.image.manifest.v1+json"
	ConfigType   = "application/vnd.oci.image.config.v1+json"
	LayerType    = "application/vnd.oci.image.layer.v1.tar"
)

// Descriptor points to a blob.
type Descriptor struct {
	MediaType   string            `json:"mediaType"`
	Digest      string            `json:"digest"`
	Size        int               `json:"size"`
	Platform    map[string]string `json:"platform,omitempty"`
	Annotations map[string]string `json:"annotations,omitempty"`
	// DiffID is the digest of an unpacked layer.
	DiffID string `json:"-"`
}

// Layout is an OCI layout in a folder.
type Layout struct {
	Dir    string
	t      testing.TB
	tagged []Descriptor
}

// NewLayout makes an empty layout in dir.
func NewLayout(t testing.TB, dir string) *Layout {
	must(t, os.MkdirAll(filepath.Join(dir, "blobs", "sha256"), 0o755))
	must(t, os.WriteFile(filepath.Join(dir, "oci-layout"), []byte(`{"imageLayoutVersion":"1.0.0"}`), 0o644))
	return &Layout{Dir: dir, t: t}
}

// Digest returns the digest of content, as an image writes it.
func Digest(content []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(content)) }

// Path returns the file of a blob.
func (l *Layout) Path(d Descriptor) string {
	return filepath.Join(l.Dir, "blobs", "sha256", strings.TrimPrefix(d.Digest, "sha256:"))
}

// Blob stores content.
func (l *Layout) Blob(mediaType string, content []byte) Descriptor {
	d := Descriptor{MediaType: mediaType, Digest: Digest(content), Size: len(content), DiffID: Digest(content)}
	must(l.t, os.WriteFile(l.Path(d), content, 0o644))
	return d
}

// Layer stores a layer, packed with gzip.
func (l *Layout) Layer(entries ...Entry) Descriptor {
	plain := Tar(l.t, entries...)
	d := l.Blob(LayerType+"+gzip", Gzip(l.t, plain))
	d.DiffID = Digest(plain)
	return d
}

// Image stores an image for a platform such as linux/arm/v7.
func (l *Layout) Image(platform string, layers ...Descriptor) Descriptor {
	parts, ids := strings.Split(platform+"/", "/"), []string{}
	for _, layer := range layers {
		ids = append(ids, layer.DiffID)
	}
	config := l.Blob(ConfigType, fmt.Appendf(nil, `{"os":%q,"architecture":%q,"variant":%q,"config":{},"rootfs":{"type":"layers","diff_ids":%s}}`,
		parts[0], parts[1], parts[2], encode(l.t, ids)))
	d := l.Blob(ManifestType, fmt.Appendf(nil, `{"schemaVersion":2,"mediaType":%q,"config":%s,"layers":%s}`, ManifestType, encode(l.t, config), encode(l.t, layers)))
	d.Platform = map[string]string{"os": parts[0], "architecture": parts[1], "variant": parts[2]}
	return d
}

// Index stores a list of images.
func (l *Layout) Index(images ...Descriptor) Descriptor { return l.Blob(IndexType, l.index(images)) }

func (l *Layout) index(images []Descriptor) []byte {
	return fmt.Appendf(nil, `{"schemaVersion":2,"mediaType":%q,"manifests":%s}`, IndexType, encode(l.t, images))
}

// Tag lists an image or an index in index.json, and returns the reference to it.
func (l *Layout) Tag(tag string, d Descriptor) string {
	d.Platform, d.Annotations = nil, map[string]string{"org.opencontainers.image.ref.name": tag}
	l.tagged = append(l.tagged, d)
	must(l.t, os.WriteFile(filepath.Join(l.Dir, "index.json"), l.index(l.tagged), 0o644))
	return "oci:" + l.Dir + ":" + tag
}

// Skopeo runs skopeo, which reads no policy and keeps its files in a folder of the test.
func Skopeo(t testing.TB, args ...string) string {
	t.Helper()
	home := t.TempDir()
	command := exec.CommandContext(t.Context(), "skopeo", append([]string{"--insecure-policy", "--tmpdir", home}, args...)...)
	command.Env = []string{"HOME=" + home, "XDG_RUNTIME_DIR=" + home, "PATH=" + os.Getenv("PATH")}
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("skopeo %s: %v\n%s", strings.Join(args, " "), err, output)
	}
	return string(output)
}

func encode[T Descriptor | []Descriptor | []string](t testing.TB, value T) []byte {
	text, err := json.Marshal(value)
	must(t, err)
	return text
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

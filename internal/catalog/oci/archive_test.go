package oci

import (
	"archive/tar"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/dendro/internal/testkit/ocitest"
)

func save(t testing.TB, name string, content []byte) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func TestWhatSkopeoConverted(t *testing.T) {
	l, dir := newLayout(t), t.TempDir()
	from := l.Tag("1", sample(l))
	for _, test := range []struct{ to, flags, name string }{
		{"oci:" + dir + "/zstd:2", "--dest-compress-format=zstd", "zstd:2"},
		{"oci-archive:" + dir + "/oci.tar:3", "", "oci:3"},
		{"docker-archive:" + dir + "/docker.tar:app:4", "", "docker.io/library/app:4"},
	} {
		ocitest.Skopeo(t, append(append([]string{"copy"}, strings.Fields(test.flags)...), from, test.to)...)
		references := []string{test.to}
		if path := strings.Split(test.to, ":")[1]; strings.HasSuffix(path, ".tar") {
			content, err := os.ReadFile(path)
			must(t, err)
			base := filepath.Base(path)
			references = append(references, path, save(t, base+".gz", ocitest.Gzip(t, content)), save(t, base+".zst", ocitest.Zstd(t, content)))
			refused(t, save(t, base, content[:len(content)/2+1]), "unexpected EOF")
		} else {
			references = append(references, path)
		}
		for _, reference := range references {
			packages := mustRead(t, reference)
			if hasFiles(t, packages[0], sampleFiles); len(packages) != 1 || packages[0].Name != test.name || !Is(reference) {
				t.Errorf("%s gives %d images, and the first is %v", reference, len(packages), packages[0].ID)
			}
		}
	}
}

// saved returns an archive as Docker wrote it before version 25, with a layer that occurs twice.
func saved(t testing.TB) (archive []byte, id string) {
	first, second := ocitest.Tar(t, file{Name: "app", Content: "first layer"}), ocitest.Tar(t, file{Name: "app", Content: "second"}, file{Name: "b"})
	config := fmt.Sprintf(`{"os":"linux","architecture":"amd64","rootfs":{"diff_ids":[%q,%q,%[1]q]}}`, ocitest.Digest(first), ocitest.Digest(second))
	id = ocitest.Digest([]byte(config))
	return ocitest.Tar(t,
		file{Name: "./b/layer.tar", Content: string(ocitest.Gzip(t, second))},
		file{Name: "a/layer.tar", Content: string(first)},
		file{Name: "c/layer.tar", Type: tar.TypeSymlink, Link: "../a/layer.tar"},
		file{Name: "l/layer.tar", Type: tar.TypeSymlink, Link: "layer.tar"},
		file{Name: id[7:] + ".json", Content: config},
		file{Name: "manifest.json", Content: `[{"Config":"` + id[7:] + `.json","RepoTags":null,"Layers":["a/layer.tar","b/layer.tar","c/layer.tar"]}]`}), id
}

func TestDockerArchive(t *testing.T) {
	archive, id := saved(t)
	for _, content := range [][]byte{archive, ocitest.Gzip(t, archive)} {
		p := mustRead(t, "docker-archive:"+save(t, "web.tar", content))[0]
		if hasFiles(t, p, map[string]string{"/app": "first layer", "/b": ""}); p.Name != "web" || p.Version != id {
			t.Errorf("the image is %v", p.ID)
		}
	}
	for _, test := range [][3]string{
		{"first layer", "First layer", errDiffers.Error()},
		{`"amd64"`, `"arm64"`, "configuration " + id + ": " + errDiffers.Error()},
		{`,"c/layer.tar"]`, `              ]`, "lists 3 layers, and manifest.json 2"},
		{`"c/layer.tar"`, `"l/layer.tar"`, "does not exist"},
		{`"c/layer.tar"`, `"b/layer.tar"`, errDiffers.Error()},
	} {
		refused(t, "docker-archive:"+save(t, "web.tar", bytes.Replace(archive, []byte(test[0]), []byte(test[1]), 1)), test[2])
	}
}

func TestOtherFilesAreNoImages(t *testing.T) {
	text := bytes.Repeat([]byte("10 ustar\n"), 100)
	for _, path := range []string{save(t, "log", text), save(t, "log.gz", ocitest.Gzip(t, text)), save(t, "empty", nil), t.TempDir(), "-"} {
		if Is(path) {
			t.Errorf("%s is taken for an image", path)
		}
	}
	refused(t, "oci-archive:"+save(t, "log", text), "cannot read it as a tar archive")
	refused(t, save(t, "root.tar", ocitest.Tar(t, file{Name: "bin/sh"})), "not an image")
	refused(t, "docker-archive:"+os.DevNull, "save it to a file")
}

func FuzzArchive(f *testing.F) {
	archive, _ := saved(f)
	f.Add(archive)
	f.Fuzz(func(t *testing.T, content []byte) {
		if packages, err := Read(t.Context(), "oci-archive:"+save(t, "a.tar", content), options()); (err == nil) == (len(packages) == 0) {
			t.Errorf("got %d images and the error %v", len(packages), err)
		}
	})
}

func FuzzLayer(f *testing.F) {
	f.Add(ocitest.Tar(f, file{Name: "a/b", Content: "b"}, file{Name: "c", Type: tar.TypeLink, Link: "a/b"}, file{Name: "a/.wh.b"}))
	f.Fuzz(func(t *testing.T, content []byte) {
		spent := &tally{}
		entries, err := readLayer(bytes.NewReader(content), blob{digest: digestOf(content), size: int64(len(content))}, options().Algorithms, spent)
		root := newTree(spent)
		if err != nil || root.apply(entries) != nil || root.apply(entries) != nil {
			return
		}
		for _, f := range root.files() {
			if f.Name != filepath.Join("/", f.Name) || strings.Contains(f.Name, "/.wh.") || len(f.Digests) != 1 {
				t.Errorf("the image has %v", f)
			}
		}
	})
}

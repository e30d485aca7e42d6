//go:build e2e && linux

package e2e

import (
	"os"
	"path/filepath"
	"testing"
)

const (
	imageJob = "/app/job.sh"
	// On the host, coreutils has this name for other content.
	imageProgram = "/usr/bin/env"
)

// image is a container image of one layer, none of whose files is Debian's.
type image struct {
	files map[string][]byte
	// layer and layout are on the host.
	layer, layout string
}

func newImage(t *testing.T, a *archive) *image {
	dir := t.TempDir()
	a.apt(t, "apt-get", "install", "--download-only", "--yes", "busybox-static")
	onHost(t, "sh", "-ec", `dpkg-deb --extract $1/busybox-static_*.deb $2; rm $1/*.deb`, "sh", filepath.Join(a.dir, "cache/archives"), dir)
	busybox, err := os.ReadFile(filepath.Join(dir, "bin/busybox"))
	check(t, err)
	i := &image{layer: filepath.Join(dir, "layer.tar"), layout: filepath.Join(dir, "web"), files: map[string][]byte{
		"/bin/sh":    marked(busybox, "image"),
		imageJob:     []byte(imageProgram + "\nexit $?\n"),
		imageProgram: tiny("image"),
	}}
	root := filepath.Join(dir, "root")
	for name, content := range i.files {
		check(t, os.MkdirAll(filepath.Dir(root+name), 0o755))
		check(t, os.WriteFile(root+name, content, 0o755))
	}
	onHost(t, "tar", "--create", "--file", i.layer, "--directory", root, "--owner=0", "--group=0", ".")
	onHost(t, "skopeo", "--insecure-policy", "copy", "tarball:"+i.layer, "oci:"+i.layout+":1")
	return i
}

// mount gives the containers of a guest this image as their root, as an engine would.
func (i *image) mount(t *testing.T, m *machine) {
	m.Copy(t, i.layer, bundle+"/layer.tar")
	m.Shell(t, `cd $1; mkdir layer upper work rootfs; tar --extract --file layer.tar --directory layer
		mount -t overlay -o lowerdir=layer,upperdir=upper,workdir=work overlay rootfs`, bundle)
}

//go:build linux

package guest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const porterPackage = "./e2e/internal/guest/internal/porter"

// Testing is the kernel of Debian testing, whichever that is today. It boots
// that release's systemd and programs. The other kernels boot Debian 12.
const Testing = "testing"

// Kernels lists the kernels that a guest can have.
func Kernels() []string { return []string{"6.1", "6.12", Testing} }

// imageFor returns the folder of the image that has a kernel, and builds it if need be.
func imageFor(t testing.TB, kernel string) string {
	t.Helper()
	suite := "bookworm"
	if kernel == Testing {
		suite = "forky"
	}
	return output(t, exec.Command(filepath.Join(Repository(t), "e2e", "internal", "guest", "build-image"), suite))
}

// InitrdFiles returns a folder of the host with the files of a kernel's initrd,
// which the harness keeps outside the disk.
func InitrdFiles(t testing.TB, kernel string) string {
	t.Helper()
	folder := t.TempDir()
	check(t, os.CopyFS(folder, os.DirFS(filepath.Join(imageFor(t, kernel), kernel, "modules"))))
	check(t, os.Rename(Build(t, porterPackage), filepath.Join(folder, "init")))
	return folder
}

// DiskFiles returns a folder of the host with the files of a guest that is powered off.
func (g *Guest) DiskFiles(t testing.TB) string {
	t.Helper()
	raw, folder := filepath.Join(g.dir, "raw"), t.TempDir()
	output(t, exec.Command("qemu-img", "convert", "-O", "raw", filepath.Join(g.dir, "disk"), raw))
	unpack := exec.Command("/sbin/debugfs", "-R", "rdump / .", raw)
	unpack.Dir = folder
	output(t, unpack)
	check(t, os.Remove(raw))
	return folder
}

// Repository returns the top folder of the source tree.
func Repository(t testing.TB) string {
	t.Helper()
	return filepath.Dir(output(t, exec.Command("go", "env", "GOMOD")))
}

// Build compiles a package of this module, such as "./cmd/dendro", into a
// static program for the guest. It returns the program's path on the host.
func Build(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, pkg, "GOARCH=amd64")
}

// BuildForHost is like Build for a program that runs outside the guest.
func BuildForHost(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, pkg, "GOARCH=")
}

// build keeps the programs in the cache, so that the go command links each only once.
func build(t testing.TB, pkg, arch string) string {
	t.Helper()
	root := Repository(t)
	folder := filepath.Join(root, ".cache", "e2e", "bin-"+strings.TrimPrefix(arch, "GOARCH="))
	check(t, os.MkdirAll(folder, 0o755))
	cached, own := filepath.Join(folder, filepath.Base(pkg)), filepath.Join(t.TempDir(), filepath.Base(pkg))
	cmd := exec.Command("flock", folder, "sh", "-ec", `go build -trimpath -buildvcs=false -ldflags=-s -o "$2" "$1"; cp "$2" "$3"`, "sh", pkg, cached, own)
	cmd.Dir, cmd.Env = root, append(os.Environ(), "CGO_ENABLED=0", arch)
	output(t, cmd)
	return own
}

// porterArchive returns an initrd that holds the porter as init, and the modules in a folder.
func porterArchive(porter, modules string) ([]byte, error) {
	files, err := filepath.Glob(filepath.Join(modules, "*.ko"))
	if err != nil {
		return nil, err
	}
	var archive []byte
	for _, file := range append(files, porter) {
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		name := filepath.Base(file)
		if file == porter {
			name = "init"
		}
		archive = appendCPIO(archive, name, data)
	}
	return appendCPIO(archive, "TRAILER!!!", nil), nil
}

// appendCPIO appends an executable file in the "newc" format.
func appendCPIO(archive []byte, name string, data []byte) []byte {
	archive = append(archive, "070701"...)
	// Inode, mode, owner, group, links, time, size, four device numbers, size of the name, checksum.
	for _, field := range []int{0, 0o100755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0} {
		archive = fmt.Appendf(archive, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name + "\x00"), data} {
		archive = append(archive, part...)
		archive = append(archive, make([]byte, -len(archive)&3)...)
	}
	return archive
}

// output runs a command on the host.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

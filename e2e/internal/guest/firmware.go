//go:build linux

package guest

import (
	"bytes"
	_ "embed"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Loader is what the firmware starts.
type Loader string

const (
	// GRUB is Debian 12's signed shim and GRUB, under Microsoft's certificates.
	GRUB Loader = "grub"
	// UKI is a unified kernel image with a systemd initrd, under OVMF's test
	// certificate. It needs the kernel Testing.
	UKI Loader = "uki"
)

// Chain describes a boot through OVMF.
type Chain struct {
	Loader Loader
	// Kernel and CommandLine are as in Options.
	Kernel, CommandLine string
	// NoSecureBoot switches Secure Boot off as the firmware's menu does: the keys stay.
	NoSecureBoot bool
	// OtherInitrd adds a file to the initrd.
	OtherInitrd bool
	// OtherDisks gives the file systems other UUIDs.
	OtherDisks bool
}

// Firmware is a Chain, made ready to boot. The paths are on the host, so that a
// test can announce the files first.
type Firmware struct {
	Chain
	// KernelFile and InitrdFile are inside UKIFile, if there is one.
	KernelFile, InitrdFile, UKIFile string

	dir, loaders string
}

//go:embed grub.cfg
var grubConfig string

// NewFirmware writes the files that a chain boots from.
func NewFirmware(t testing.TB, c Chain) *Firmware {
	t.Helper()
	f := &Firmware{Chain: c, dir: t.TempDir()}
	f.loaders = output(t, exec.Command(filepath.Join(Repository(t), "e2e", "internal", "guest", "build-loaders")))
	from := filepath.Join(imageFor(t, c.Kernel), c.Kernel)
	kernel := readFile(t, filepath.Join(from, "vmlinuz"))
	release := kernelRelease(kernel)
	f.KernelFile = f.write(t, "boot/vmlinuz-"+release, kernel)
	f.InitrdFile = f.write(t, "boot/initrd.img-"+release, f.initrd(t, filepath.Join(from, "modules")))
	if c.Loader == UKI {
		f.writeUKI(t, release)
		f.writeVariables(t, "snakeoil")
	} else {
		f.writeGRUB(t, release)
		f.writeVariables(t, "ms")
	}
	return f
}

// Options returns those of a boot from f. It has one processor: in the firmware, a second one only spins.
func (f *Firmware) Options() Options { return Options{Kernel: f.Kernel, OneCPU: true, firmware: f} }

// kernelRelease reads the first word of the version that the x86 boot header points to.
func kernelRelease(kernel []byte) string {
	release, _, _ := bytes.Cut(kernel[0x200+int(binary.LittleEndian.Uint16(kernel[0x20e:])):], []byte(" "))
	return string(release)
}

// uuids returns those that the loader is told. The porter mounts the first disk whatever root= says.
func (f *Firmware) uuids() (root, boot string) {
	if f.OtherDisks {
		return "c41d07be-92a3-4f6c-8d15-7e0b3a6f9c28", "5e8f2a19-d7c4-4b03-a6e1-90c2f4d8b735"
	}
	return "3f6b1c52-8e07-4d9a-b2c4-61a5d0e97f38", "9a27e4d0-5b1f-4c86-93de-08f7c2b6a541"
}

func (f *Firmware) commandLine() string {
	root, _ := f.uuids()
	return strings.TrimSpace("root=UUID=" + root + " ro " + kernelArguments + f.CommandLine)
}

func (f *Firmware) initrd(t testing.TB, modules string) []byte {
	t.Helper()
	var other, systemd []byte
	if f.OtherInitrd {
		other = appendCPIO(nil, "other", []byte("Nothing reads this."))
	}
	if f.Loader == UKI {
		systemd = readFile(t, filepath.Join(f.loaders, "initrd.zst"))
	}
	archive, err := porterArchive(Build(t, porterPackage), modules)
	check(t, err)
	return bytes.Join([][]byte{other, archive, systemd}, nil)
}

func (f *Firmware) writeUKI(t testing.TB, release string) {
	t.Helper()
	unsigned := filepath.Join(f.dir, "unsigned.efi")
	ukify := exec.Command("/usr/bin/python3", "-B", "forky/usr/bin/ukify", "build", "--stub", "forky/usr/lib/systemd/boot/efi/linuxx64.efi.stub",
		"--linux", f.KernelFile, "--initrd", f.InitrdFile, "--cmdline", f.commandLine(), "--uname", release,
		"--os-release", "@os-release", "--output", unsigned)
	ukify.Dir, ukify.Env = f.loaders, append(os.Environ(), "PYTHONPATH=bookworm/usr/lib/python3/dist-packages")
	output(t, ukify)
	f.UKIFile = f.write(t, "esp/EFI/BOOT/BOOTX64.EFI", nil)
	output(t, exec.Command("sbsign", "--key", filepath.Join(f.loaders, "db.key"), "--cert", "/usr/share/ovmf/PkKek-1-snakeoil.pem", "--output", f.UKIFile, unsigned))
}

// writeGRUB lays the files out as grub-install does.
func (f *Firmware) writeGRUB(t testing.TB, release string) {
	t.Helper()
	lib := filepath.Join(f.loaders, "bookworm", "usr", "lib")
	f.write(t, "esp/EFI/BOOT/BOOTX64.EFI", readFile(t, lib+"/shim/shimx64.efi.signed"))
	f.write(t, "esp/EFI/BOOT/grubx64.efi", readFile(t, lib+"/grub/x86_64-efi-signed/grubx64.efi.signed"))
	for _, list := range []string{"command.lst", "crypto.lst", "fs.lst", "terminal.lst"} {
		f.write(t, "boot/grub/x86_64-efi/"+list, readFile(t, lib+"/grub/x86_64-efi/"+list))
	}
	root, boot := f.uuids()
	f.write(t, "esp/EFI/debian/grub.cfg", []byte("search.fs_uuid "+boot+" root\nset prefix=($root)'/grub'\nconfigfile $prefix/grub.cfg\n"))
	fill := strings.NewReplacer("@ROOT@", root, "@BOOT@", boot, "@RELEASE@", release, "@CMDLINE@", f.commandLine())
	f.write(t, "boot/grub/grub.cfg", []byte(fill.Replace(grubConfig)))
	f.write(t, "boot/grub/grubenv", []byte(("# GRUB Environment Block\n" + strings.Repeat("#", 1024))[:1024]))
	output(t, exec.Command("/sbin/mkfs.ext2", "-q", "-b", "4096", "-U", boot, "-d", filepath.Join(f.dir, "boot"), filepath.Join(f.dir, "boot.img"), "64M"))
}

func (f *Firmware) writeVariables(t testing.TB, keys string) {
	t.Helper()
	store := readFile(t, "/usr/share/OVMF/OVMF_VARS_4M."+keys+".fd")
	if f.NoSecureBoot {
		// A variable's value follows its name, which is in UTF-16.
		name := strings.Join(strings.Split("SecureBootEnable\x00", ""), "\x00") + "\x00"
		if !bytes.Contains(store, []byte(name+"\x01")) {
			t.Fatal("OVMF's variables have no switch for Secure Boot")
		}
		store = bytes.ReplaceAll(store, []byte(name+"\x01"), []byte(name+"\x00"))
	}
	f.write(t, "variables", store)
}

// qemuArgs come after the root disk's, so that it stays the first. Every boot finds the same variables.
func (f *Firmware) qemuArgs() []string {
	args := []string{
		"-machine", "q35,smm=on", "-global", "driver=cfi.pflash01,property=secure,value=on",
		"-drive", "if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.secboot.fd",
		"-drive", "if=pflash,format=raw,snapshot=on,file=" + filepath.Join(f.dir, "variables"),
		"-drive", "if=none,id=esp,format=raw,readonly=on,file=fat:" + filepath.Join(f.dir, "esp"),
		"-device", "virtio-blk-pci,drive=esp,addr=0x10,bootindex=0",
	}
	if f.Loader == GRUB {
		args = append(args, "-drive", "if=none,id=boot,format=raw,readonly=on,file="+filepath.Join(f.dir, "boot.img"),
			"-device", "virtio-blk-pci,drive=boot,addr=0x11,bootindex=1")
	}
	return args
}

func (f *Firmware) write(t testing.TB, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(f.dir, name)
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, data, 0o644))
	return path
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

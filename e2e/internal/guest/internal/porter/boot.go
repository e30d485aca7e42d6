//go:build linux

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/e2e/internal/guest/internal/wire"
)

const (
	installed = "/usr/local/sbin/porter"
	unit      = `[Unit]
Description=Commands from the test harness
After=multi-user.target

[Service]
ExecStart=` + installed + ` serve
TasksMax=infinity
StandardError=journal+console
`
	// Announcing every device takes much of the boot, and loads drivers that no test needs.
	coldplug = `[Service]
ExecStart=
ExecStart=udevadm trigger --action=add --subsystem-match=tpm --subsystem-match=tpmrm
`
)

// boot is the whole of the initrd's work. It returns only on failure.
func boot() error {
	if err := loadModules(); err != nil {
		return err
	}
	const systemd = "/usr/lib/systemd/systemd"
	if _, err := os.Stat(systemd); err == nil {
		return unix.Exec(systemd, []string{systemd}, os.Environ())
	}
	if err := errors.Join(os.MkdirAll("/dev", 0o755), unix.Mount("dev", "/dev", "devtmpfs", 0, "")); err != nil {
		return err
	}
	if err := mountDisk("/root"); err != nil {
		return err
	}
	self, err := os.ReadFile("/init")
	if err != nil {
		return err
	}
	if err := os.Chdir("/root"); err != nil {
		return err
	}
	if err := errors.Join(unix.Mount(".", "/", "", unix.MS_MOVE, ""), unix.Chroot(".")); err != nil {
		return fmt.Errorf("switching to the disk: %w", err)
	}
	if err := install(self); err != nil {
		return err
	}
	return unix.Exec("/sbin/init", []string{"/sbin/init"}, os.Environ())
}

// prepare leaves the disk where an initrd's systemd expects it.
func prepare() error {
	self, err := os.ReadFile("/init")
	if err != nil {
		return err
	}
	if err := mountDisk("/sysroot"); err != nil {
		return err
	}
	if err := unix.Chroot("/sysroot"); err != nil {
		return err
	}
	return install(self)
}

func loadModules() error {
	modules, err := filepath.Glob("/*.ko")
	if err != nil {
		return err
	}
	for _, module := range modules {
		image, err := os.ReadFile(module)
		if err == nil {
			err = unix.InitModule(image, "")
		}
		if err != nil {
			return fmt.Errorf("loading %s: %w", module, err)
		}
	}
	return nil
}

func mountDisk(at string) error {
	if err := os.MkdirAll(at, 0o755); err != nil {
		return err
	}
	for {
		err := unix.Mount("/dev/vda", at, "ext4", 0, "")
		if !errors.Is(err, fs.ErrNotExist) {
			return os.NewSyscallError("mount /dev/vda", err)
		}
		time.Sleep(10 * time.Millisecond) // The host limits the wait.
	}
}

const units = "/etc/systemd/system/"

// slowUnits returns what only costs time under emulation, relative to units.
func slowUnits() []string {
	names := []string{
		"e2scrub_reap.service", "ldconfig.service",
		"systemd-journal-catalog-update.service", "systemd-update-utmp.service", "systemd-update-utmp-runlevel.service",
		"systemd-binfmt.service", "systemd-pstore.service", "systemd-firstboot.service", "systemd-repart.service",
		"modprobe@.service", "dev-hugepages.mount", "sys-kernel-config.mount", "sys-fs-fuse-connections.mount",
		"sys-kernel-debug.mount", "sys-kernel-tracing.mount", "dev-mqueue.mount", "kmod-static-nodes.service",
		"systemd-modules-load.service", "systemd-remount-fs.service", "systemd-random-seed.service", "systemd-sysctl.service",
		"systemd-tpm2-setup-early.service", "systemd-tpm2-setup.service", "systemd-pcrproduct.service",
	}
	generators, _ := filepath.Glob("/lib/systemd/system-generators/*") // The pattern is valid.
	for _, generator := range generators {
		names = append(names, "../system-generators/"+filepath.Base(generator))
	}
	return names
}

// install adds the service, and masks what is slow or would start programs at a moment of its own.
func install(self []byte) error {
	links := map[string]string{"multi-user.target.wants/porter.service": units + "porter.service"}
	for _, name := range []string{
		"apt-daily.timer", "apt-daily-upgrade.timer", "dpkg-db-backup.timer", "e2scrub_all.timer", "fstrim.timer",
		"systemd-tmpfiles-clean.timer", "getty.target",
	} {
		links[name] = "/dev/null"
	}
	for _, name := range slowUnits() {
		if os.Getenv(wire.AllUnits) == "" {
			links[name] = "/dev/null"
		} else if err := os.Remove(units + name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := os.MkdirAll(units+"../system-generators", 0o755); err != nil {
		return err
	}
	for name, target := range links {
		if err := os.Symlink(target, units+name); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return errors.Join(
		os.WriteFile(installed, self, 0o755),
		os.WriteFile(units+"porter.service", []byte(unit), 0o644),
		os.MkdirAll(units+"systemd-udev-trigger.service.d", 0o755),
		os.WriteFile(units+"systemd-udev-trigger.service.d/few.conf", []byte(coldplug), 0o644),
	)
}

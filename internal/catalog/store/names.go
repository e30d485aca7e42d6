package store

import (
	"crypto/sha256"
	"encoding/binary"
	"path"
	"slices"
	"strings"
)

// Normal returns the spelling in which names are compared: absolute, clean, with
// IMA's "_" for a space, without the mark of a deleted file, and with /bin, /sbin
// and /lib* under /usr. It is part of the format, since by_name holds hashes of it.
func Normal(name string) string {
	name = strings.TrimSuffix(strings.ReplaceAll(name, " ", "_"), "_(deleted)")
	if !strings.HasPrefix(name, "/") {
		name = "/" + name
	}
	name = path.Clean(name)
	if top, _, below := strings.Cut(name[1:], "/"); below {
		switch top {
		case "bin", "sbin", "lib", "lib32", "lib64", "libx32":
			return "/usr" + name
		}
	}
	return name
}

func nameKey(normal string) int32 {
	hash := sha256.Sum256([]byte(normal))
	return digestKey(hash[:])
}

func digestKey(digest []byte) int32 {
	var head [4]byte
	copy(head[:], digest)
	return int32(binary.BigEndian.Uint32(head[:]))
}

// standsIn reports whether a file that was shipped as own is ordinarily installed as
// name too, though another package has that name. Both are normal. Equal base names
// are not enough: sudo's shell completion is called sudo as well.
func standsIn(own, name string) bool {
	if inInitrd, ok := strings.CutPrefix(own, "/usr/share/initramfs-tools"); ok {
		return inInitrd == name
	}
	folder, program := path.Split(name)
	if folder != "/usr/bin/" && folder != "/usr/sbin/" {
		return false
	}
	switch own {
	case "/usr/lib/klibc/bin/" + program:
		return true
	case "/usr/bin/dash", "/usr/bin/bash":
		return program == "sh"
	case "/usr/bin/busybox", "/usr/sbin/busybox", "/usr/lib/initramfs-tools/bin/busybox":
		return slices.Contains(applets, program)
	}
	return false
}

// applets are the tools for which an initrd has hard links to busybox. Programs that
// guard the machine, such as login, su and init, are left out on purpose.
var applets = strings.Fields(`[ [[ ash awk basename blkid blockdev cat chgrp chmod chown chroot chvt clear
	cmp cp cpio cut date dd deallocvt depmod df dirname dmesg du echo egrep env expr false fgrep find fold
	fstrim grep gunzip gzip halt head hostname hwclock id ifconfig insmod ip kill killall ln loadfont loadkmap
	logger losetup ls lsmod md5sum mkdir mkfifo mknod mkswap mktemp modinfo modprobe more mount mv nuke
	openvt pidof pivot_root poweroff printf ps pwd readlink realpath reboot reset resume rm rmdir rmmod
	run-init run-parts sed seq setkeycodes setsid sh sha1sum sha256sum sha512sum sleep sort stat stty swapoff
	swapon switch_root sync sysctl tac tail tar tee test timeout touch tr true truncate tty udhcpc umount
	uname uniq unlink usleep wc wget which xargs xzcat yes zcat`)

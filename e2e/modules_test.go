//go:build e2e && linux

package e2e

import (
	"strings"
	"testing"

	"example.com/dendro/sml"
)

func (s *scripted) testModules(t *testing.T) {
	file := func(module string) string {
		return strings.TrimSpace(s.Shell(t, `realpath "$(modinfo -n "$1")"`, module))
	}
	loaded, read, image := file("minix"), file("nls_cp850"), "/srv/kernel"
	s.Run(t, "modprobe", "minix")
	s.Run(t, "cat", read)
	s.Put(t, image, 0o644, []byte("The kernel reads this before it refuses it."))
	// kexec_file_load(fd, 0, 0, NULL, KEXEC_FILE_NO_INITRAMFS), and a kexec_load that unloads.
	s.Run(t, "perl", "-e", `open F, shift; syscall 320, fileno F, 0, 0, 0, 4; syscall 246, 0, 0, 0, 0`, image)

	a := s.attest(t).wantGood(t)
	a.wantExec(t, loaded, s.Get(t, loaded))
	a.wantExec(t, image, s.Get(t, image))
	if unhashed := a.notices(sml.NoticeUnhashed); len(a.execs[read]) > 0 || len(unhashed) > 0 {
		t.Errorf("a module that was only read has the measurements %v, and these are unhashed: %q", a.execs[read], unhashed)
	}

	// init_module and kexec_load, with buffers that the kernel refuses.
	s.Run(t, "perl", "-e", `my ($code, $none) = ("\0" x 4096, ""); syscall 175, $code, 4096, $none; syscall 246, 0, 1, 0, 0`)
	if a = s.attest(t); !a.unhashed("/init_module") || !a.unhashed("/kexec_load") {
		t.Errorf("code from memory gave only the notices %+v", a.Notices)
	}
}

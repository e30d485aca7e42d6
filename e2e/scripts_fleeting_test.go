//go:build e2e && linux

package e2e

import (
	"archive/zip"
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
)

// jar returns an archive that starts the runtime's own keytool, and so needs no compiler.
func jar(t *testing.T, mark string) []byte {
	var b bytes.Buffer
	archive := zip.NewWriter(&b)
	manifest, err := archive.Create("META-INF/MANIFEST.MF")
	check(t, err)
	fmt.Fprintf(manifest, "Main-Class: sun.security.tools.keytool.Main\nMark: %s\n", mark)
	check(t, archive.Close())
	return b.Bytes()
}

// whileFrozen runs a command while the daemon is frozen, so that the daemon loses every race.
func (s *scripted) whileFrozen(t *testing.T, command string, args ...string) {
	t.Helper()
	s.Shell(t, `daemon=$(pidof dendrod); kill -STOP $daemon; trap 'kill -CONT $daemon' EXIT; `+command, args...)
}

func (s *scripted) testDeletedScripts(t *testing.T) {
	for interpreter, script := range map[string]string{"dash": "x.sh", "bash": "x.sh", "perl": "x.pl", "python3": "x.py"} {
		folder, text := s.prepare(t, "", script)
		name := folder + "/" + script
		s.whileFrozen(t, `$1 $2 $3/data; rm $2`, interpreter, name, folder)
		a := s.attest(t)
		// dash passes no hook at which this kernel can hash.
		if s.kernel == "6.1" && interpreter == "dash" {
			if !a.unhashed(name) {
				t.Errorf("there is no notice for %s", name)
			}
		} else if a.wantExec(t, name, text).Method != sml.MethodKernel || a.unhashed(name) {
			t.Errorf("the kernel alone should have hashed the script of %s", interpreter)
		}
	}

	// dpkg runs its maintainer scripts like this.
	const name, text = "/tmp/first-line", "#!/usr/bin/env sh\n"
	s.Put(t, name, 0o755, []byte(text))
	s.whileFrozen(t, `$1; rm $1`, name)
	a := s.attest(t)
	if a.wantExec(t, name, []byte(text)); a.unhashed(name) {
		t.Errorf("%s has both a digest and a notice", name)
	}
}

// testScriptInContainer leaves the daemon nothing but the layer.
func (s *scripted) testScriptInContainer(t *testing.T) {
	text := scriptText(t, "x.sh", "container")
	s.Put(t, "/srv/box/layer/app/x.sh", 0o644, text)
	s.Put(t, "/srv/box/config.json", 0o644, []byte(`{"ociVersion": "1.0.0", "root": {"path": "root"},
		"process": {"user": {"uid": 1000, "gid": 1000}, "cwd": "/app", "args": ["/usr/bin/dash", "x.sh", "x.sh"]},
		"mounts": [{"destination": "/proc", "type": "proc", "source": "proc"}, {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
			{"destination": "/usr", "type": "bind", "source": "/usr", "options": ["rbind", "ro"]}],
		"linux": {"namespaces": [{"type": "pid"}, {"type": "mount"}]}}`))
	s.whileFrozen(t, `cd /srv/box; mkdir upper work root; ln -s usr/lib usr/lib64 layer
		mount -t overlay -o lowerdir=layer,upperdir=upper,workdir=work none root
		crun run box; umount root`)
	s.attest(t).wantExec(t, "/app/x.sh", text)
}

func (s *scripted) testPipedScript(t *testing.T) {
	s.Run(t, "bash", "-c", "bash <(echo true)")
	names := s.attest(t).notices(sml.NoticeUnhashed)
	if !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "/pipe:") }) {
		t.Errorf("no pipe is among the unhashed files %q", names)
	}
}

func (s *scripted) testExecveCheck(t *testing.T) {
	const name, text = "/tmp/asked", "code of any language\n"
	s.Put(t, name, 0o755, []byte(text))
	// execveat(fd, "", argv, envp, AT_EMPTY_PATH | AT_EXECVE_CHECK)
	s.Run(t, "perl", "-e", `open F, shift; my ($path, $none) = ("", pack "Q", 0); syscall(322, fileno F, $path, $none, $none, 0x11000) == 0 or die $!`, name)
	s.attest(t).wantExec(t, name, []byte(text))
}

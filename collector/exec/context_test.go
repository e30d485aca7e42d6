//go:build linux

package exec

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	"example.com/dendro/bpf"
	"example.com/dendro/sml"
)

func TestCgroups(t *testing.T) {
	const id, pod = "4f3c1b0e9d8a7c6b5a49382716054f3c1b0e9d8a7c6b5a49382716054f3c1b0e", "0c2f6c1e-7d5b-4a53-9d0e-3f1a2b4c5d6e"
	expand := strings.NewReplacer("ID", id, "P_D", strings.ReplaceAll(pod, "-", "_"), "POD", pod, "HASH", id[:32], "OTHER", strings.Repeat("a", 64),
		"HOME", "user.slice/user-1000.slice/user@1000.service", "KUBE", "kubepods.slice/kubepods-burstable.slice/kubepods-burstable").Replace
	// A path that starts with + has its own PIDs. The result is unit|container|runtime|pod.
	for path, want := range map[string]string{
		"":                         "|||",
		"init.scope":               "init.scope|||",
		"system.slice/ssh.service": "ssh.service|||",
		"system.slice/system-getty.slice/getty@tty1.service": "getty@tty1.service|||",
		"system.slice/systemd-udevd.service/udev":            "systemd-udevd.service|||",
		"system.slice/a.service/ssh.service":                 "a.service|||",
		"system.slice/docker.service":                        "docker.service|||",
		"user.slice/user-1000.slice/session-3.scope":         "session-3.scope|||",
		"+user.slice/user-1000.slice/session-3.scope":        "session-3.scope|||",
		"HOME":                       "user@1000.service|||",
		"HOME/app.slice/ssh.service": "user@1000.service/ssh.service|||",

		"system.slice/docker-ID.scope": "docker-ID.scope|ID|docker|",
		"docker/ID":                    "|ID|docker|",
		"docker/ID/docker/OTHER":       "|ID|docker|",
		"system.slice/docker-ID.scope/kubelet.slice/kubepods-podP_D.slice/cri-containerd-OTHER.scope": "docker-ID.scope|ID|docker|",

		"machine.slice/libpod-ID.scope/container":    "libpod-ID.scope|ID|podman|",
		"machine.slice/libpod-conmon-ID.scope":       "libpod-conmon-ID.scope|||",
		"libpod_parent/libpod-ID":                    "|ID|podman|",
		"HOME/user.slice/libpod-ID.scope/container":  "user@1000.service/libpod-ID.scope|ID|podman|",
		"system.slice/web.service/libpod-payload-ID": "web.service|ID|podman|",
		"default/ID":                                "|ID|containerd|",
		"system.slice/nerdctl-ID.scope":             "nerdctl-ID.scope|ID|containerd|",
		"+default/redis":                            "|redis||",
		"KUBE-podP_D.slice/cri-containerd-ID.scope": "cri-containerd-ID.scope|ID|containerd|POD",
		"KUBE-podP_D.slice/crio-ID.scope/container": "crio-ID.scope|ID|cri-o|POD",
		"KUBE-podP_D.slice/crio-conmon-ID.scope":    "crio-conmon-ID.scope|||POD",
		"KUBE-podHASH.slice/docker-ID.scope":        "docker-ID.scope|ID|docker|HASH",
		"kubepods/besteffort/podPOD/ID":             "|ID||POD",
		"kubepods/podPOD/crio-ID":                   "|ID|cri-o|POD",
		"system.slice/containerd.service/kubepods-burstable-podP_D.slice:cri-containerd:ID": "containerd.service|ID|containerd|POD",

		"system.slice/crun-web.scope/container": "crun-web.scope|web|crun|",
		"+web":                                  "|web||",
		"batch":                                 "|||",
	} {
		var who sml.Context
		names, own := strings.CutPrefix(expand(path), "+")
		locate(&who, bpf.Cgroup{Names: strings.FieldsFunc(names, func(r rune) bool { return r == '/' }), OwnPIDs: own})
		if got := fmt.Sprintf("%s|%s|%s|%s", who.Unit, who.Container, who.Runtime, who.Pod); got != expand(want) {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

func TestContextOfARunningProcess(t *testing.T) {
	proc := t.TempDir()
	for name, text := range map[string]string{
		"7/comm":    "cron\n",
		"42/stat":   "42 (a) S 9 (b) S 7" + strings.Repeat(" 0", 17) + " 500 0 0\n",
		"42/status": "Name:\tUid: 0\nUid:\t1000\t0\t0\t0\nNSpid:\t42\t1\n",
		"42/cgroup": "1:name=systemd:/other\n0::/web\n",
		"43/stat":   "43 (later) S 42" + strings.Repeat(" 0", 17) + " 900 0 0\n",
		"43/status": "Uid:\t5\t5\t5\t5\n",
	} {
		folder, _, _ := strings.Cut(name, "/")
		must(t, os.MkdirAll(proc+"/"+folder, 0o700))
		must(t, os.WriteFile(proc+"/"+name, []byte(text), 0o600))
	}
	got := oldestContext([]holder{{process: proc + "/43"}, {process: proc + "/42"}, {process: proc + "/44"}}, map[string]*sml.Context{})
	if got == nil || *got != (sml.Context{Time: got.Time, UID: 1000, PID: 42, Parent: "cron", ParentPID: 7, Container: "web", Running: true}) {
		t.Errorf("got %v", got)
	}
	if self := processContext(fmt.Sprint("/proc/", os.Getpid())); self == nil || int(self.UID) != os.Getuid() || int(self.ParentPID) != os.Getppid() {
		t.Errorf("got %v for this process", self)
	}
}

func TestOnlyARuntimesOwnBytesGetItsName(t *testing.T) {
	r := runtimes{root: t.TempDir()}
	must(t, os.MkdirAll(r.root+"/usr/sbin", 0o700))
	must(t, os.MkdirAll(r.root+"/usr/bin", 0o700))
	must(t, os.WriteFile(r.root+"/usr/sbin/runc", []byte("runc"), 0o700))
	must(t, os.Symlink("../sbin/runc", r.root+"/usr/bin/runc"))
	for _, c := range []struct{ content, name, want sml.Text }{
		{"runc", "/", "/usr/sbin/runc"},
		{"runc", "/runc", "/usr/sbin/runc"},
		{"runc", "/memfd:runc_cloned:/proc/self/exe", "/usr/sbin/runc"},
		{"runc", "/home/copy", "/home/copy"},
		{"other", "/", "/"},
		{"other", "/memfd:runc_cloned:/proc/self/exe", "/memfd:runc_cloned:/proc/self/exe"},
		{"crun", "/", "/"},
		{"crun", "/opt/k3s/crun", "/opt/k3s/crun"},
		{"crun", "/", "/opt/k3s/crun"},
	} {
		sum := sha256.Sum256([]byte(c.content))
		e := sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: sum[:], Name: c.name, Memfd: isMemfd(string(c.name))}
		if got, err := r.rename(e.Measurement()).Exec(); err != nil || got.Name != c.want || string(got.Digest) != string(sum[:]) {
			t.Errorf("%s as %s: got %+v, %v; want %s", c.content, c.name, got, err, c.want)
		}
	}
}

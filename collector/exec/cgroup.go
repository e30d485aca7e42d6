//go:build linux

package exec

import (
	"regexp"
	"strings"

	"example.com/dendro/bpf"
	"example.com/dendro/sml"
)

var (
	// With systemd's driver a container is a scope, and with cgroupfs a bare name.
	containerName = regexp.MustCompile(`^(?:(docker|libpod|libpod-payload|crio|cri-containerd|nerdctl)-)?([0-9a-f]{64})(?:\.scope)?$`)
	// containerd makes this name if it is told to use systemd and the kubelet is not.
	colonName = regexp.MustCompile(`^.*\.slice:(cri-containerd|crio|docker):([0-9a-f]{64})$`)
	// A runtime that is called by hand takes any name.
	plainScope = regexp.MustCompile(`^(crun|runc)-(.+)\.scope$`)
	// A static pod has a hash for its UID.
	podName = regexp.MustCompile(`(?:^|-)pod([0-9a-f]{8}(?:[-_][0-9a-f]{4}){3}[-_][0-9a-f]{12}|[0-9a-f]{32})(?:\.slice|$)`)
)

// locate fills in what a cgroup says of a process. Of containers within containers
// it takes the outermost, whose name the process inside cannot choose.
func locate(who *sml.Context, cgroup bpf.Cgroup) {
	who.Unit = sml.Text(unitOf(cgroup.Names))
	above, inUnit := "", false
	for _, name := range cgroup.Names {
		if pod := podName.FindStringSubmatch(name); pod != nil && strings.Contains(above+name, "kubepods") {
			who.Pod = sml.Text(strings.ReplaceAll(pod[1], "_", "-"))
		}
		for _, form := range []*regexp.Regexp{containerName, colonName, plainScope} {
			if found := form.FindStringSubmatch(name); found != nil {
				who.Runtime, who.Container = runtimeOf(found[1], above), sml.Text(found[2])
				return
			}
		}
		above, inUnit = above+"/"+name, inUnit || isUnit(name)
	}
	// With cgroupfs, crun and ctr name the cgroup as the container. Only the PID
	// namespace tells that from one that an administrator made.
	if n := len(cgroup.Names); n > 0 && cgroup.OwnPIDs && !inUnit && !strings.HasSuffix(above, ".slice") {
		who.Container = sml.Text(cgroup.Names[n-1])
	}
}

func runtimeOf(prefix, above string) sml.Text {
	switch {
	case strings.HasPrefix(prefix, "libpod"):
		return "podman"
	case prefix == "crio":
		return "cri-o"
	case prefix == "cri-containerd", prefix == "nerdctl", prefix == "" && (above == "/default" || above == "/k8s.io"):
		return "containerd"
	case prefix == "" && above == "/docker":
		return "docker"
	}
	return sml.Text(prefix)
}

func isUnit(name string) bool {
	for _, suffix := range []string{".service", ".scope", ".socket", ".mount", ".swap"} {
		if strings.HasSuffix(name, suffix) {
			return true
		}
	}
	return false
}

// unitOf returns the system's unit. A user's own unit stands behind that user's
// manager, since a user may call it sshd.service.
func unitOf(names []string) string {
	for i, name := range names {
		if strings.HasSuffix(name, ".slice") {
			continue
		} else if !isUnit(name) {
			break
		}
		if strings.HasPrefix(name, "user@") {
			return strings.TrimSuffix(name+"/"+unitOf(names[i+1:]), "/")
		}
		return name
	}
	return ""
}

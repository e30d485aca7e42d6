//go:build linux

package exec

import (
	"os"
	"slices"
	"strings"

	"example.com/dendro/bpf"
)

// cutOrigin takes apart a name of the form ORIGIN/./NAME, which held.h explains.
// No other path that the kernel gives has a "." in it, but for a Script's.
func cutOrigin(e bpf.Event) (_ bpf.Event, origin string) {
	if e.Flags&bpf.Script != 0 {
		return e, ""
	}
	origin, name, found := strings.Cut(e.Name, "/./")
	if !found {
		// The name of a pipe has no slash.
		if name, found = strings.CutPrefix(e.Name, "/."); !found || e.Flags&bpf.Pseudo == 0 {
			return e, ""
		}
		origin = ""
	}
	if e.Name = "/" + name; e.Flags&(bpf.Deleted|bpf.Pseudo) != 0 {
		e.Name = strings.TrimSuffix(e.Name, " (deleted)")
	}
	return e, origin
}

// findAnywhere is findProgram, but also looks for the file by its origin, which
// outlasts the container or chroot that gave it its name.
func findAnywhere(e bpf.Event, origin string) (*found, error) {
	f, err := findProgram(e)
	if err == nil || origin == "" {
		return f, err
	}
	mounts, err := os.ReadFile("/proc/1/mountinfo")
	if err != nil {
		return nil, err
	}
	for _, e.Name = range pathsOf(origin, string(mounts)) {
		if f, err := findProgram(e); err == nil {
			return f, nil
		}
	}
	return nil, errGone
}

// pathsOf returns where each local file system in a mount table would show a
// path from its top. Looking into any other could hang, or mount something.
func pathsOf(origin, mountinfo string) (paths []string) {
	local := []string{"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "squashfs", "erofs", "tmpfs", "ramfs", "zfs"}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	for line := range strings.Lines(mountinfo) {
		mount, source, _ := strings.Cut(line, " - ")
		kind, _, _ := strings.Cut(source, " ")
		fields := strings.Split(mount, " ")
		if len(fields) < 5 || !slices.Contains(local, kind) {
			continue
		}
		top, point := strings.TrimSuffix(unescape.Replace(fields[3]), "/"), strings.TrimSuffix(unescape.Replace(fields[4]), "/")
		if rest, ok := strings.CutPrefix(origin, top+"/"); ok {
			paths = append(paths, point+"/"+rest)
		}
	}
	return paths
}

// Package version says which build of dendro is running.
package version

import (
	"runtime/debug"
	"strings"
)

// release is set by the linker:
//
//	-ldflags "-X example.com/dendro/internal/version.release=1.2.3"
var release string

// String returns the version without a leading "v". Unless the linker set one,
// it is what the go command recorded: a module version, or else a commit.
func String() string {
	info, _ := debug.ReadBuildInfo()
	return choose(release, info)
}

func choose(linked string, info *debug.BuildInfo) string {
	switch {
	case linked != "":
		return strings.TrimPrefix(linked, "v")
	case info == nil:
		return "devel"
	case strings.HasPrefix(info.Main.Version, "v"):
		return info.Main.Version[1:]
	}
	for _, s := range info.Settings {
		if s.Key == "vcs.revision" {
			return "devel+" + s.Value[:min(12, len(s.Value))]
		}
	}
	return "devel"
}

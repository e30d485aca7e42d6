package version

import (
	"runtime/debug"
	"testing"
)

func TestChoose(t *testing.T) {
	installed := &debug.BuildInfo{Main: debug.Module{Version: "v0.3.0"}}
	checkout := &debug.BuildInfo{
		Main:     debug.Module{Version: "(devel)"},
		Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "0123456789abcdef"}},
	}
	for _, test := range []struct{ got, want string }{
		{choose("v1.2.3", installed), "1.2.3"},
		{choose("", installed), "0.3.0"},
		{choose("", checkout), "devel+0123456789ab"},
		{choose("", &debug.BuildInfo{}), "devel"},
		{choose("", nil), "devel"},
	} {
		if test.got != test.want {
			t.Errorf("got %q, want %q", test.got, test.want)
		}
	}
}

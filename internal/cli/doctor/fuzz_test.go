//go:build linux

package doctor

import (
	"slices"
	"testing"
)

// Each line of a policy is read on its own.
func FuzzMeasuredHooks(f *testing.F) {
	f.Add("dont_measure fsmagic=0x9fa0\r\n# measure\nmeasure func=MMAP_CHECK mask=MAY_EXEC\nmeasure")
	f.Fuzz(func(t *testing.T, policy string) {
		hooks := measuredHooks(policy)
		got := measuredHooks(policy + "\nappraise func=A\n\tmeasure uid=0 func=B\n" + policy)
		if want := slices.Concat(hooks, []string{"B"}, hooks); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

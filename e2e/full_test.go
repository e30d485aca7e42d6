//go:build e2e && linux

package e2e

import (
	"os"

	"example.com/dendro/e2e/internal/guest"
)

// full asks for all that is too slow under emulation to run at each change.
var full = os.Getenv("DENDRO_E2E_FULL") != ""

// kernelsOrAll returns these kernels, or all of them in a full run.
func kernelsOrAll(kernels ...string) []string {
	if full {
		return guest.Kernels()
	}
	return kernels
}

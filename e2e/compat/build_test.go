//go:build compat && linux

package compat

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// build is the folder of one version's dendro and dendrod.
type build string

var released, current build

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// buildAndRun builds in a folder of its own, so that two runs do not meet.
func buildAndRun(m *testing.M) error {
	root, err := filepath.Abs("../..")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(root, ".cache"), 0o750); err != nil {
		return err
	}
	cache, err := os.MkdirTemp(filepath.Join(root, ".cache"), "compat-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(cache)
	if err := buildBoth(root, cache); err != nil {
		return err
	}
	m.Run() // The exit code follows from it when TestMain returns.
	return nil
}

func buildBoth(root, cache string) error {
	released, current = build(filepath.Join(cache, "released")), build(filepath.Join(cache, "current"))
	source := filepath.Join(cache, "source")
	if err := runIn(root, "scripts/released-source", source); err != nil {
		return err
	}
	return errors.Join(released.from(source), current.from(root))
}

func (b build) from(source string) error {
	return runIn(source, "go", "build", "-trimpath", "-buildvcs=false", "-o", string(b)+"/", "./cmd/...")
}

func runIn(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, output)
	}
	return nil
}

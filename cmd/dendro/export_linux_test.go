package main

import (
	"io"
	"os"
	"strings"
	"testing"
)

func TestExportKnowsATerminal(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	for _, c := range []struct {
		stdout io.Writer
		output string
		want   int
	}{
		{terminal, "-", exitUnjudged},
		{io.Discard, "/dev/ptmx", exitUnjudged},
		{terminal, os.DevNull, exitGood},
	} {
		var stderr strings.Builder
		args := []string{"export", "../../internal/cli/export/testdata/ima/ascii_runtime_measurements", "--format", "binary", "-o", c.output}
		if code := run(t.Context(), args, nil, c.stdout, &stderr); code != c.want || strings.Contains(stderr.String(), "terminal") != (code != exitGood) {
			t.Errorf("-o %s: got exit code %d and %q", c.output, code, &stderr)
		}
	}
}

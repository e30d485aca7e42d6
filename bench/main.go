//go:build linux

// Command bench measures each figure of docs/reference/performance.md beside its
// baseline, and prints a Markdown table for each part. Run it from the root of
// the checkout, after `make build`.
//
// Each part has a file of its name; paper.go has three more. lab.go runs and times
// programs, machine.go is a daemon on an swtpm, and proxy.go slows that TPM down.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"syscall"
)

// part is a group of figures that share their set-up.
type part struct {
	name string
	run  func(*lab)
}

var parts = []part{
	{"jobs", benchJobs},
	{"replay", benchReplay},
	{"attest", benchAttest},
	{"burst", benchBurst},
	{"idle", benchIdle},
	{"scaling", benchScaling},
	{"adding", benchAdding},
	{"catalogscale", benchCatalogScale},
	{"paper", benchPaper},
	{"vtpm", benchVTPM},
	{"arity", benchArity},
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	l := &lab{}
	only := flag.String("only", "", "run the parts whose names match this `pattern`")
	flag.IntVar(&l.large, "large", 1_000_000, "the `number` of measurements in a large log")
	flag.IntVar(&l.jobSize, "records", 300_000, "the `number` of records in the part \"jobs\"")
	flag.StringVar(&l.bin, "bin", "bin", "the `folder` with dendro and dendrod")
	flag.Parse()
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	var stop func()
	l.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if l.bin, err = filepath.Abs(l.bin); err != nil {
		return err
	}
	for _, p := range parts {
		if wanted.MatchString(p.name) && l.ctx.Err() == nil {
			fmt.Printf("\n## %s\n\n| What | Measured | Baseline |\n|---|---|---|\n", p.name)
			err = errors.Join(err, l.perform(p))
		}
	}
	return err
}

// row prints one figure.
func row(what, measured, baseline string) { fmt.Printf("| %s | %s | %s |\n", what, measured, baseline) }

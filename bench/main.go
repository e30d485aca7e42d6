//go:build linux

// Command bench measures each figure of docs/reference/performance.md beside its
// baseline, and prints a table. Run it from the root of the checkout, after
// `make build`. A missed target shows in the table, and is not an error.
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
	"strings"
	"syscall"
)

// part is a group of figures that share their set-up.
type part struct {
	name string
	run  func(*lab) []row
}

func parts() []part {
	return []part{
		{"replay", benchReplay},
		{"attest", benchAttest},
		{"burst", benchBurst},
		{"idle", benchIdle},
		{"scaling", benchScaling},
		{"paper", benchPaper},
	}
}

// row is one figure.
type row struct {
	what, measured, baseline, target string
	missed                           bool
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
	var rows []row
	for _, p := range parts() {
		if wanted.MatchString(p.name) && l.ctx.Err() == nil {
			fmt.Fprintf(os.Stderr, "bench: %s\n", p.name)
			measured, failure := l.perform(p)
			rows, err = append(rows, measured...), errors.Join(err, failure)
		}
	}
	fmt.Print(table(rows))
	return err
}

// table writes Markdown.
func table(rows []row) string {
	var b strings.Builder
	b.WriteString("| What | Measured | Baseline | Target | Met |\n|---|---|---|---|---|\n")
	for _, r := range rows {
		met := "yes"
		if r.missed {
			met = "**no**"
		} else if r.target == "" {
			met = ""
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s |\n", r.what, r.measured, r.baseline, r.target, met)
	}
	return b.String()
}

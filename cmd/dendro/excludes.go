package main

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
)

// excludeFlags are embedded by each command that lets files pass by their names.
type excludeFlags struct {
	Data        []string `sep:"none" placeholder:"PATTERN" help:"Pass a file if the start of its name matches this Python regular expression, unless the file was executed. May be repeated."`
	Exclude     []string `sep:"none" placeholder:"PATTERN" help:"Do as --data does, but also pass executed files. Beware that any user can run a program under such a name. May be repeated."`
	ExcludeFrom []string `sep:"none" placeholder:"FILE" help:"Read patterns for --exclude from this file, one on each line. Blank lines and # comments are skipped. May be repeated."`
}

// patterns returns the checked patterns of all three flags, with those of
// --data marked as data patterns. It warns on stderr of likely slips.
func (f *excludeFlags) patterns(c *console) ([]string, error) {
	all := slices.Clone(f.Exclude)
	for _, p := range f.Exclude {
		if err := pattern.Check(p); err != nil {
			return nil, fmt.Errorf("--exclude: %w", err)
		} else if isPatternFile(c, p) {
			c.warn("--exclude takes a pattern, but %s looks like a file of patterns; --exclude-from reads such a file", sml.Text(p))
		}
	}
	for _, path := range f.ExcludeFrom {
		listed, err := streamInput(c, path, readPatterns)
		if err != nil {
			return nil, err
		}
		all = append(all, listed...)
	}
	for _, p := range f.Data {
		if err := pattern.Check(p); err != nil {
			return nil, fmt.Errorf("--data: %w", err)
		}
		all = append(all, pattern.Data(p))
	}
	return all, nil
}

func readPatterns(r io.Reader) (patterns []string, err error) {
	text, err := input.ReadList(r, "a list of patterns")
	if err != nil {
		return nil, err
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		for _, p := range pattern.Lines(line) {
			if err := pattern.Check(p); err != nil {
				return nil, fmt.Errorf("line %d: %w", number, err)
			}
			patterns = append(patterns, p)
		}
	}
	return patterns, nil
}

// isPatternFile tells a list of patterns from a file that is itself meant to be
// excluded, such as /etc/machine-id or /etc/fstab: most of its lines are one
// word that starts as a path or as a pattern for one.
func isPatternFile(c *console, path string) bool {
	if path == "-" || input.Peek(path) == nil { // A pipe would block, and be spoilt.
		return false
	}
	patterns, _ := streamInput(c, path, readPatterns) // A file that is refused has none.
	paths := 0
	for _, p := range patterns {
		if strings.IndexAny(p, "/^.(") == 0 && !strings.ContainsAny(p, " \t") {
			paths++
		}
	}
	return 2*paths > len(patterns)
}

package ruleflags

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
)

// Patterns returns the checked patterns of all three flags, with those of
// --data marked as data patterns. It warns of likely slips.
func (f *Excludes) Patterns(from Source) ([]string, error) {
	all := slices.Clone(f.Exclude)
	for _, p := range f.Exclude {
		if err := pattern.Check(p); err != nil {
			return nil, fmt.Errorf("--exclude: %w", err)
		} else if isPatternFile(p) {
			from.Warn("--exclude takes a pattern, but %s looks like a file of patterns; --exclude-from reads such a file", sml.Text(p))
		}
	}
	for _, path := range f.ExcludeFrom {
		var listed []string
		err := from.Stream(path, func(r io.Reader) (err error) {
			listed, err = readPatterns(r)
			return err
		})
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
func isPatternFile(path string) bool {
	if path == "-" || input.Peek(path) == nil { // A pipe would block, and be spoilt.
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	patterns, _ := readPatterns(file) // A file that is refused has none.
	paths := 0
	for _, p := range patterns {
		if strings.IndexAny(p, "/^.(") == 0 && !strings.ContainsAny(p, " \t") {
			paths++
		}
	}
	return 2*paths > len(patterns)
}

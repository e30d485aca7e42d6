// Package docs_test holds the manual against the repository.
package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/testkit/doctest"
)

const readme = "../README.md"

func read(t *testing.T, file string) string {
	t.Helper()
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func pages(t *testing.T) []string {
	t.Helper()
	first, _ := filepath.Glob("*.md") // The patterns are valid.
	parts, _ := filepath.Glob("*/*.md")
	if len(first) == 0 || len(parts) == 0 {
		t.Fatalf("got %q and %q", first, parts)
	}
	return append(first, parts...)
}

func TestReadmeListsEveryPage(t *testing.T) {
	for _, page := range pages(t) {
		if !strings.Contains(read(t, readme), "](docs/"+page+")") {
			t.Errorf("the README does not link %s", page)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading, punctuation := regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for _, page := range append(pages(t), readme) {
		for _, match := range link.FindAllStringSubmatch(read(t, page), -1) {
			target, anchor := page, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			isAnchor := func(h []string) bool {
				return anchor == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-")
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(read(t, target), -1), isAnchor) {
				t.Errorf("%s: %s has no heading %s", page, target, anchor)
			}
		}
	}
}

// The README's make commands include this test, so it is CI that runs them.
func TestCIRunsTheReadmesMakeCommands(t *testing.T) {
	targets := regexp.MustCompile(`for target in (.*); do`).FindStringSubmatch(read(t, "../.ci/run"))
	if targets == nil {
		t.Fatal(".ci/run has no list of targets")
	}
	for _, command := range doctest.Commands(t, readme, doctest.Checkout) {
		target := strings.TrimPrefix(command, "make ")
		if target == "deb" {
			target = "e2e" // The guest tests run "make deb", and install the result.
		}
		if !slices.Contains(strings.Fields(targets[1]), target) {
			t.Errorf(".ci/run does not run %q", command)
		}
	}
}

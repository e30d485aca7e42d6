// Package doctest reads the commands of the README and the tutorial, for the
// tests that run them. Each command has one place, and each place has a test.
package doctest

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// Place is where a reader types a command.
type Place int

// The places, and who runs their commands.
const (
	Checkout  Place = iota // make, which .ci/run calls
	Machine                // sudo, in the guest of e2e
	Validator              // the rest, in the scripts of cmd/dendro
)

var (
	block   = regexp.MustCompile("(?ms)^```(?:sh|bash|shell|console)\n(.*?)^```$")
	comment = regexp.MustCompile(`\s+# .*`)
)

// Commands returns the lines of a page's shell blocks that belong to a place,
// in order and without their comments. It fails the test if there are none.
func Commands(t testing.TB, page string, place Place) []string {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	var commands []string
	for _, match := range block.FindAllStringSubmatch(string(text), -1) {
		for line := range strings.Lines(match[1]) {
			if line = strings.TrimSpace(comment.ReplaceAllString(line, "")); line != "" && placeOf(line) == place {
				commands = append(commands, line)
			}
		}
	}
	if len(commands) == 0 {
		t.Fatalf("%s has no commands for this test", page)
	}
	return commands
}

func placeOf(command string) Place {
	switch program, _, _ := strings.Cut(command, " "); program {
	case "make":
		return Checkout
	case "sudo":
		return Machine
	default:
		return Validator
	}
}

package report

import (
	"slices"
	"strings"
	"testing"

	"example.com/dendro/validator"
)

func TestAFileCannotPassForAPartOfTheBoot(t *testing.T) {
	v := &validator.Verdict{Faults: []validator.Fault{
		{Name: "boot:cmdline", Reason: validator.ReasonChanged, Detail: "init=\x1b[2J"},
		{Name: "boot:cmdline", Reason: validator.ReasonMissing, Detail: "again"},
		{Name: "boot:initrd", Reason: validator.ReasonNew, Executed: true},
	}}
	if got, want := Causes(v), []string{"an unwanted boot (the command line)", "1 fault (1 executed)"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	var out strings.Builder
	if Verdict(&out, v, Style{}); !strings.Contains(out.String(), "the command line: init=") || strings.Contains(out.String(), "\x1b") {
		t.Errorf("got %q", out.String())
	}
}

package config

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/agent"
)

func TestShippedFileShowsEveryDefault(t *testing.T) {
	shipped, err := os.ReadFile("../../../packaging/dendro.toml")
	if err != nil {
		t.Fatal(err)
	}
	if active := regexp.MustCompile(`(?m)^[^#\n].*`).Find(shipped); active != nil {
		t.Errorf("the line %q would pin a default over upgrades", active)
	}
	commented := regexp.MustCompile(`(?m)^#((\w+) = .*)`)
	var got, want []string
	for _, match := range commented.FindAllSubmatch(shipped, -1) {
		got = append(got, string(match[2]))
	}
	for _, s := range settings(&agent.Config{}) {
		want = append(want, s.key)
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("packaging/dendro.toml has the keys\n%v, want\n%v", got, want)
	}

	file := filepath.Join(t.TempDir(), "dendro.toml")
	if err := os.WriteFile(file, commented.ReplaceAll(shipped, []byte("$1")), 0o600); err != nil {
		t.Fatal(err)
	}
	if c, err := Load([]string{"--config", file}, "", io.Discard); err != nil || !reflect.DeepEqual(c, agent.DefaultConfig()) {
		t.Errorf("with every line in force, got\n%+v, %v, want\n%+v", c, err, agent.DefaultConfig())
	}
}

func TestModelIsWhatHelpShows(t *testing.T) {
	var help strings.Builder
	if _, err := Load([]string{"--help"}, DefaultFile, &help); !errors.Is(err, ErrAnswered) {
		t.Fatal(err)
	}
	model, err := Model()
	if err != nil {
		t.Fatal(err)
	}
	if shown := regexp.MustCompile(`(?m)^ {2,6}(-\w, )?--\w`).FindAllString(help.String(), -1); len(shown) != len(model.Flags) {
		t.Errorf("the model has %d flags, and the help %d", len(model.Flags), len(shown))
	}
	flowed := strings.Join(strings.Fields(help.String()), " ")
	for _, flag := range model.Flags {
		if want := flag.String() + " " + flag.Help; !strings.Contains(flowed, want) {
			t.Errorf("the help lacks %q", want)
		}
	}
}

package config

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"example.com/dendro/agent"
)

// A refusal is safe to print. A file that is accepted has only known keys, and
// gives what the same values would as flags.
func FuzzFile(f *testing.F) {
	f.Add([]byte("tpm = \"unix:s\"\nlocality = 2\npcrs = [\n23, # c\n16]\nima_log = 'off'\nexec = \"lsm\"\nbatch = 1_000\nbatch_delay = \"2s\"\nseal_after = \"never\"\nanchor = 0xb\n"))
	f.Add([]byte("\ufeff$ cat dendro.toml\r\n\"run_dir\" = \"\"\"a\"\"\"\r\nbach.x = {a = 1}\r\n[[table]]\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, want := agent.DefaultConfig(), agent.DefaultConfig()
		if err := applyFile(settings(&got), "f", data); err != nil {
			if strings.ContainsFunc(err.Error(), func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) {
				t.Errorf("%q is not safe to print", err)
			}
			return
		}
		var values map[string]any
		if toml.Unmarshal(data, &values) != nil {
			return // It was not plain text.
		}
		table := settings(&want)
		for key, value := range values {
			i := slices.IndexFunc(table, func(s setting) bool { return s.key == key })
			if text, _ := spell(value); i < 0 || table[i].apply(text) != nil {
				t.Fatalf("%s = %v was accepted", key, value)
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

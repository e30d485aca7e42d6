package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// applyFile applies a TOML document. It reports every bad line, as NAME:LINE.
func applyFile(table []setting, name string, data []byte) error {
	var values map[string]any
	data, err := input.Parse(data, input.Config, func(text []byte) ([]byte, error) {
		text = input.WithoutPrompts(input.Lines(text))
		return text, toml.Unmarshal(text, &values)
	})
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return fmt.Errorf("%s:%d: not valid TOML: %s", sml.Text(name), line, sml.Text(strings.TrimPrefix(err.Error(), "toml: ")))
	} else if err != nil {
		return fmt.Errorf("%s: %s", sml.Text(name), sml.Text(err.Error()))
	}
	// Unmarshal forgets the lines, so the keys come from a second pass.
	var parser unstable.Parser
	var problems []error
	for parser.Reset(data); parser.NextExpression(); {
		expression := parser.Expression()
		parts := expression.Key()
		parts.Next()
		key, line := string(parts.Node().Data), parser.Shape(parts.Node().Raw).Start.Line
		if expression.Kind != unstable.KeyValue {
			problems = append(problems, fmt.Errorf("%s:%d: unknown table %q: all keys go at the top level", sml.Text(name), line, key))
			break
		}
		if err := applyKey(table, key, values[key]); err != nil {
			problems = append(problems, fmt.Errorf("%s:%d: %w", sml.Text(name), line, err))
		}
	}
	return errors.Join(append(problems, parser.Error())...)
}

func applyKey(table []setting, key string, decoded any) error {
	i := slices.IndexFunc(table, func(s setting) bool { return s.key == key })
	if i < 0 {
		nearest := slices.MaxFunc(table, func(a, b setting) int { return likeness(key, a.key) - likeness(key, b.key) })
		return fmt.Errorf("unknown key %.80q; the nearest is %q", key, nearest.key)
	}
	text, f := spell(decoded)
	if table[i].forms&f == 0 {
		return fmt.Errorf("%s: %w", key, table[i].wrongForm())
	}
	if err := table[i].apply(text); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// spell returns a TOML value as a flag would give it, and its form or 0.
func spell(decoded any) (string, form) {
	switch v := decoded.(type) {
	case string:
		return v, formString
	case bool:
		return strconv.FormatBool(v), formBoolean
	case int64:
		return strconv.FormatInt(v, 10), formInteger
	case []any:
		texts := make([]string, len(v))
		for i, element := range v {
			var f form
			if texts[i], f = spell(element); f != formInteger {
				return "", 0
			}
		}
		return strings.Join(texts, ","), formList
	}
	return "", 0
}

// likeness is the percentage of a and b that their longest common subsequence
// takes up. It ignores the case of a, and b must not be empty.
func likeness(a, b string) int {
	common := make([]int, len(b)+1) // with each prefix of b
	for _, c := range []byte(strings.ToLower(a)) {
		diagonal := 0
		for j := range len(b) {
			best := max(common[j], common[j+1])
			if c == b[j] {
				best = diagonal + 1
			}
			diagonal, common[j+1] = common[j+1], best
		}
	}
	return 200 * common[len(b)] / (len(a) + len(b))
}

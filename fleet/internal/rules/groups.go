package rules

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"example.com/dendro/internal/cli/ruleflags"
)

// table is one group in the groups file.
type table struct {
	ruleflags.Flags
	// IntegrityOnly must be said, or else a file that was cut short would pass everything.
	IntegrityOnly bool `toml:"integrity_only"`
}

// parseGroups reads a groups file. Its paths start from folder.
func parseGroups(text []byte, folder string) (map[string]ruleflags.Flags, error) {
	var tables map[string]table
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&tables); err != nil {
		return nil, placed(err)
	}
	var written map[string]map[string]any
	if err := toml.Unmarshal(text, &written); err != nil {
		return nil, placed(err)
	}
	groups := map[string]ruleflags.Flags{}
	for _, name := range slices.Sorted(maps.Keys(written)) {
		t := tables[name]
		if err := t.check(name, written[name]); err != nil {
			return nil, fmt.Errorf("group %.80q: %w", name, err)
		}
		for _, file := range filesOf(&t.Flags) {
			if !filepath.IsAbs(*file.path) {
				*file.path = filepath.Join(folder, *file.path)
			}
		}
		groups[name] = t.Flags
	}
	return groups, nil
}

func (t *table) check(name string, written map[string]any) error {
	for _, key := range slices.Sorted(maps.Keys(written)) {
		// An unset variable of a template must not quietly switch a check off.
		if list, _ := written[key].([]any); written[key] == "" || slices.Contains(list, "") {
			return fmt.Errorf("%s is empty", key)
		}
	}
	judgesFiles := t.Catalog != "" || t.Reference != "" || t.Policy != "" || len(t.Cert) > 0 || len(t.Endorsement) > 0
	switch {
	case name == Default:
		return errors.New("the flags of dendro-fleet serve describe this group; choose another name")
	case !regexp.MustCompile(`^\w[\w.-]{0,63}$`).MatchString(name):
		return errors.New("a name has up to 64 letters, digits and the signs . _ - within it")
	case !judgesFiles && !t.IntegrityOnly:
		return errors.New("nothing says which files are good; give a catalog, reference, policy, cert or endorsement, or set integrity_only = true")
	case judgesFiles && t.IntegrityOnly:
		return errors.New("integrity_only does not go with rules for files")
	}
	return checkDemands(t.Demands)
}

// placed adds the line to an error of the decoder.
func placed(err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return fmt.Errorf("line %d: unknown key %.80q; the keys are the rule flags of dendro attest, with _ for -", line, strings.Join(unknown.Errors[0].Key(), "."))
	} else if wrong, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := wrong.Position()
		if len(wrong.Key()) == 1 {
			return fmt.Errorf("line %d: %w; each group is a table, such as [web]", line, err)
		}
		return fmt.Errorf("line %d: %w", line, err)
	}
	return err
}

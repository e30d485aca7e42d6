package apt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/format/input"
)

// Options are what the command line says about every source.
type Options struct {
	// Keyring, from pgp.ReadFile, takes the place of the keys that a source names.
	Keyring []byte
	// Architectures are for sources that name none.
	Architectures []string
	// IgnoreExpiry and IgnoreDate are check-valid-until=no and check-date=no.
	IgnoreExpiry, IgnoreDate bool
	// AptFolder has apt's own trusted keys, for sources that name none; /etc/apt by default.
	AptFolder string
}

// ParseLine reads "URL SUITE COMPONENT…". Like a line of sources.list, it may start
// with "deb" and with options in brackets.
func ParseLine(line string, o Options) (Config, error) {
	if words := strings.Fields(line); len(words) == 0 || words[0] != "deb" && words[0] != "deb-src" {
		line = "deb " + line
	}
	entry, err := splitLine(line)
	if err != nil {
		return Config{}, err
	}
	configs, err := o.configs(entry, "")
	if err != nil {
		return Config{}, err
	} else if len(configs) == 0 {
		return Config{}, errors.New("deb-src has only source code; want a source of binary packages")
	}
	return configs[0], nil
}

// ReadSources reads a file of sources in either of apt's formats, or the *.list and
// *.sources files of a folder and of its sources.list.d.
func ReadSources(path string, o Options) ([]Config, error) {
	files, err := sourceFiles(path)
	if err != nil {
		return nil, err
	}
	var all []Config
	for _, file := range files {
		text, err := readText(file)
		if err != nil {
			return nil, err
		}
		configs, err := o.parse(text, filepath.Dir(file))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		all = append(all, configs...)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s: no enabled source of binary packages", path)
	}
	return merge(all)
}

func sourceFiles(path string) (files []string, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []string{path}, err
	}
	for _, folder := range []string{path, filepath.Join(path, "sources.list.d")} {
		entries, err := os.ReadDir(folder)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return nil, err
		}
		for _, entry := range entries {
			name := entry.Name()
			if ext := filepath.Ext(name); (ext == ".list" || ext == ".sources") && name[0] != '.' && !entry.IsDir() {
				files = append(files, filepath.Join(folder, name))
			}
		}
	}
	return files, nil
}

func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	limit := input.Config.Limit()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil || len(data) == 0 {
		return nil, err
	} else if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s: the file is over the limit of %d MiB for a list of sources", path, limit>>20)
	}
	text, err := input.Parse(data, input.Config, func(text []byte) ([]byte, error) { return input.Lines(text), nil })
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// parse tells the two formats apart by the first line that is not a comment.
func (o Options) parse(text []byte, folder string) (all []Config, err error) {
	add := func(entry paragraph) error {
		configs, err := o.configs(entry, folder)
		all = append(all, configs...)
		return err
	}
	number, oneLine := 0, false
	for line := range strings.Lines(string(text)) {
		number++
		words := strings.Fields(line)
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		if !oneLine && strings.Contains(words[0], ":") && !strings.Contains(words[0], "://") {
			err = readParagraphs(bytes.NewReader(text), nil, add)
			return all, err
		}
		oneLine = true
		entry, err := splitLine(line)
		if err == nil {
			err = add(entry)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	return all, nil
}

// splitLine turns a line of sources.list into the paragraph that means the same.
func splitLine(line string) (paragraph, error) {
	line, _, _ = strings.Cut(line, "#")
	line = strings.Join(strings.Fields(line), " ")
	kind, rest, _ := strings.Cut(line, " ")
	entry := paragraph{}
	if strings.HasPrefix(rest, "[") {
		options, after, ok := strings.Cut(rest[1:], "]")
		if !ok {
			return nil, errors.New(`the options have no closing "]"`)
		}
		for option := range strings.FieldsSeq(options) {
			name, value, ok := strings.Cut(option, "=")
			if !ok || value == "" {
				return nil, fmt.Errorf("the option %.40q has no value", fetch.Redact(name))
			}
			if long, ok := longOptions[name]; ok {
				name = long
			}
			entry[strings.ToLower(name)] = strings.Trim(value, `"`)
		}
		rest = after
	}
	words := strings.Fields(rest)
	words = append(words, "", "")
	entry["types"], entry["uris"], entry["suites"] = kind, strings.Trim(words[0], `"`), words[1]
	entry["components"] = strings.Join(words[2:], " ")
	delete(entry, "enabled") // Only deb822 has it.
	return entry, nil
}

var longOptions = map[string]string{"arch": "architectures", "arch+": "architectures-add", "arch-": "architectures-remove"}

// merge joins the entries that differ only in their components, as Ubuntu's do.
func merge(configs []Config) (merged []Config, err error) {
	for _, c := range configs {
		i := slices.IndexFunc(merged, func(other Config) bool {
			other.Components = c.Components
			return reflect.DeepEqual(other, c)
		})
		if i < 0 {
			merged = append(merged, c)
			continue
		}
		merged[i].Components = union(merged[i].Components, c.Components)
	}
	names := map[string]bool{}
	for _, c := range merged {
		if names[c.Name()] {
			return nil, fmt.Errorf("%s is listed twice, with different keys or options", c.Name())
		}
		names[c.Name()] = true
	}
	return merged, nil
}

// union keeps the order of first appearance.
func union(lists ...[]string) (all []string) {
	seen := map[string]bool{}
	for _, s := range slices.Concat(lists...) {
		if !seen[s] {
			all, seen[s] = append(all, s), true
		}
	}
	return all
}

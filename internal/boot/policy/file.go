package bootpolicy

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"example.com/dendro/internal/format/input"
)

const (
	formatName    = "dendro-boot-policy"
	formatVersion = 1
)

type label struct {
	Format  string `toml:"format"`
	Version int    `toml:"version"`
}

// file is a policy as it is stored.
type file struct {
	label
	PCRs        []int                 `toml:"pcrs"`
	SecureBoot  string                `toml:"secure_boot"`
	SBAT        string                `toml:"sbat"`
	Authorities []entry               `toml:"authorities"`
	Cmdlines    []template            `toml:"cmdlines"`
	Commands    []template            `toml:"grub_commands"`
	GRUBFiles   string                `toml:"grub_files"`
	Digests     map[string][]entry    `toml:"digests"`
	Boots       []map[string][]string `toml:"boot"`
}

// entry is a digest in hex, and a note after a space.
type entry struct {
	digest []byte
	note   string
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (e *entry) UnmarshalText(text []byte) (err error) {
	word, note, _ := strings.Cut(strings.TrimSpace(string(text)), " ")
	e.digest, err = hex.DecodeString(word)
	if err != nil || !slices.ContainsFunc(banks, func(h crypto.Hash) bool { return h.Size() == len(e.digest) }) {
		return fmt.Errorf("want a digest of 40, 64, 96 or 128 hex digits, got %.140q", word)
	}
	e.note = strings.TrimSpace(note)
	return nil
}

// Parse reads a boot policy, or Keylime's reference state.
func Parse(data []byte) (*Policy, error) {
	return input.Parse(data, input.BootPolicy, func(text []byte) (*Policy, error) {
		text = input.Lines(text)
		if object, ok := input.JSON(text); ok {
			return parseKeylime(object)
		}
		return parseTOML(input.WithoutPrompts(text))
	})
}

func parseTOML(text []byte) (*Policy, error) {
	if !bytes.Contains(text, []byte(formatName)) {
		return nil, input.Unreadable(text, "a boot policy")
	}
	// A newer version has other keys, and its number is the better error.
	var l label
	if err := toml.Unmarshal(text, &l); err != nil {
		return nil, tomlError(err)
	}
	switch {
	case l.Format != formatName:
		return nil, at(text, "format", "want format = %q", formatName)
	case l.Version != formatVersion:
		return nil, at(text, "version", "this is version %d of %s, and this program reads version %d", l.Version, formatName, formatVersion)
	}
	var f file
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&f); err != nil {
		return nil, tomlError(err)
	}
	p := New()
	for _, read := range []func(*Policy, []byte) error{f.settings, f.lists, f.shapes} {
		if err := read(p, text); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func tomlError(err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok && len(unknown.Errors) > 0 {
		line, _ := unknown.Errors[0].Position()
		return fmt.Errorf("line %d: unknown key %q", line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	text := shown(strings.TrimPrefix(err.Error(), "toml: "))
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return fmt.Errorf("line %d: %s", line, text)
	}
	return errors.New(text)
}

// at makes an error with the line on which a key is set or a string stands.
func at(text []byte, word, format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	word = regexp.QuoteMeta(word)
	if place, bad := regexp.Compile(`(?m)^[ \t]*` + word + `[ \t]*=|^[^#\n]*["']` + word + `["']`); bad == nil {
		if found := place.FindIndex(text); found != nil {
			return fmt.Errorf("line %d: %w", input.LineAt(text, int64(found[0])), err)
		}
	}
	return err
}

func (f *file) settings(p *Policy, text []byte) error {
	if f.PCRs != nil {
		p.pcrs = slices.Compact(slices.Sorted(slices.Values(f.PCRs)))
	}
	if f.GRUBFiles != "" {
		p.grubFiles = f.GRUBFiles
	}
	p.secureBoot, p.sbat, p.cmdlines, p.commands = f.SecureBoot, f.SBAT, f.Cmdlines, f.Commands
	switch {
	case len(p.pcrs) == 0 || p.pcrs[0] < 0 || p.pcrs[len(p.pcrs)-1] > 15 || slices.Contains(p.pcrs, 10):
		return at(text, "pcrs", "pcrs takes one or more of 0 to 9 and 11 to 15")
	case !slices.Contains([]string{"", on, off, either}, p.secureBoot):
		return at(text, "secure_boot", `secure_boot is "on", "off" or "any", not %.40q`, p.secureBoot)
	case !slices.Contains([]string{filesListed, filesSecureBoot, filesAny}, p.grubFiles):
		return at(text, "grub_files", `grub_files is "listed", "secure-boot" or "any", not %.40q`, p.grubFiles)
	case p.sbat != "" && !isLevel(p.sbat):
		return at(text, "sbat", "sbat is ten digits, not %.40q", p.sbat)
	case slices.ContainsFunc(p.cmdlines, template.unset):
		return at(text, "cmdlines", "cmdlines is a list of strings")
	case slices.ContainsFunc(p.commands, template.unset):
		return at(text, "grub_commands", "grub_commands is a list of strings")
	}
	return nil
}

func (t template) unset() bool { return t.pattern == nil }

func (f *file) lists(p *Policy, text []byte) error {
	for _, e := range f.Authorities {
		if len(e.digest) != crypto.SHA256.Size() {
			return at(text, "authorities", "an authority is the SHA-256 of its certificate")
		}
		p.authorities[string(e.digest)] = e.note
	}
	for part, entries := range f.Digests {
		if rank(part) < 0 {
			return at(text, part, "unknown part %.40q under [digests]; other keys go above that line", part)
		}
		for _, e := range entries {
			if e.digest == nil {
				return at(text, part, "%s is a list of strings", part)
			}
			p.add(part, e.digest, e.note)
		}
	}
	return nil
}

func (f *file) shapes(p *Policy, text []byte) error {
	for _, boot := range f.Boots {
		var want shape
		for key, names := range boot {
			pcr := rank(key) - rank(rest(0))
			if pcr < 0 {
				return at(text, key, "unknown key %.40q under [[boot]], which takes pcr0 to pcr15", key)
			}
			if i := slices.IndexFunc(names, func(name string) bool { return rank(name) < 0 && name != separator }); i >= 0 {
				return at(text, names[i], "unknown part %.40q", names[i])
			}
			want[pcr] = names
		}
		if len(slices.Concat(want[:]...)) == 0 {
			return errors.New("a [[boot]] table wants no part; is the file cut short?")
		}
		p.shapes = append(p.shapes, want)
	}
	if len(p.shapes) == 0 || len(p.digests) == 0 {
		return errors.New("a boot policy needs [digests] and at least one [[boot]] table; is the file cut short?")
	}
	return nil
}

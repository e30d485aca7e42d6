package rules

import (
	"bytes"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// read makes a group from its files.
func (s *Set) read(f ruleflags.Flags) (g *Group, warnings []string, err error) {
	from := &copies{content: map[string][]byte{}}
	boot, err := f.Read(from)
	if err != nil {
		return nil, nil, err
	}
	// There is nothing to close: the reference is a copy, and a catalog is open only during a verdict.
	rules, _, err := f.Rules(from, boot, "")
	if err != nil {
		return nil, nil, err
	}
	if f.Catalog != "" {
		if f.Catalog, err = filepath.Abs(f.Catalog); err != nil {
			return nil, nil, err
		}
	}
	g = &Group{set: s, options: f.Options(rules), catalog: f.Catalog, unkept: slices.Collect(maps.Values(from.content))}
	g.Description, err = json.Marshal(describe(f, from.content))
	return g, from.warnings, err
}

// checkDemands finds at once what would keep every host from being judged.
func checkDemands(d ruleflags.Demands) error {
	// The validator checks its options first. With a key and a nonce that fit nothing, it gets no further than the quote.
	o := d.Options(nil)
	o.Key, o.Nonce = struct{}{}, []byte{0}
	_, err := validator.Audit(&sml.Evidence{}, o)
	return errors.Join(d.Check(), err)
}

// copies reads each file once, so that what judges is what history keeps. It maps
// none, since a mapped file that is rewritten changes under its readers.
type copies struct {
	content  map[string][]byte
	warnings []string
}

func (c *copies) copyOf(path string, read func() ([]byte, error)) ([]byte, error) {
	if data, ok := c.content[path]; ok {
		return data, nil
	}
	data, err := readRegular(path, read)
	if err == nil {
		c.content[path] = data
	}
	return data, err
}

func readRegular(path string, read func() ([]byte, error)) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, load.Named(path, errors.New("rules must be in a regular file, which can be read again"))
	}
	data, err := read()
	return data, load.Named(path, err)
}

func (c *copies) File(path string, want input.Kind) ([]byte, error) {
	return c.copyOf(path, func() ([]byte, error) { return input.ReadFile(path, want) })
}

func (c *copies) Stream(path string, read func(io.Reader) error) error {
	data, err := c.copyOf(path, func() ([]byte, error) { return readList(path) })
	if err != nil {
		return err
	}
	return load.Named(path, read(bytes.NewReader(data)))
}

func readList(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return input.ReadList(file, "a list of patterns")
}

func (c *copies) Policy(path string, signer crypto.PublicKey) (*policy.Policy, error) {
	data, err := c.File(path, input.Policy)
	if err != nil {
		return nil, err
	}
	p, err := policy.Parse(data, signer)
	return p, load.Named(path, err)
}

func (c *copies) Reference(path string) (*reference.Reference, error) {
	data, err := c.File(path, input.Reference)
	if err != nil {
		return nil, err
	}
	r, err := reference.Parse(data)
	if err == nil { // Damage shows only where a reference is read, and it must show now.
		err = (&load.Input{Reference: r}).EachItem(func(sml.Item) error { return nil })
	}
	return r, load.Named(path, err)
}

func (*copies) Named(path string, err error) error { return load.Named(path, err) }

func (c *copies) Warn(format string, args ...any) {
	c.warnings = append(c.warnings, fmt.Sprintf(format, args...))
}

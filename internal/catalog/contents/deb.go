package contents

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strings"
	"sync"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/format/deb"
)

// ScriptFolder is where dpkg keeps the files of control.tar, as PACKAGE.NAME.
const ScriptFolder = "/var/lib/dpkg/info/"

const maxControl = 4 << 20

// Deb reads a Debian package, and r to its end. Each file of control.tar is marked as a script.
func Deb(r io.Reader, algorithms []crypto.Hash) (*catalog.Package, error) {
	p, sum := &catalog.Package{}, sha256.New()
	r = io.TeeReader(r, sum)
	scripts, files := newList(algorithms), newList(algorithms)
	err := deb.WalkAll(r, func(f deb.File) error {
		if f.Name == "/control" {
			if f.Size > maxControl {
				return fmt.Errorf("the control file is over the limit of %d MiB", maxControl>>20)
			}
			text, err := io.ReadAll(f.Content)
			if err != nil {
				return err
			} else if p.ID, err = parseControl(string(text)); err != nil {
				return err
			}
			f.Content = bytes.NewReader(text)
		}
		return scripts.add(f)
	}, files.add)
	if err != nil {
		return nil, err
	} else if p.Name == "" {
		return nil, errors.New("the package has no control file")
	} else if _, err := io.Copy(io.Discard, r); err != nil {
		return nil, err
	}
	sum.Sum(p.Sum[:0])
	p.Files = files.files
	for _, f := range scripts.files {
		f.Name, f.Script, f.Boot = ScriptFolder+p.Name+"."+path.Base(f.Name), true, nil
		p.Files = append(p.Files, f)
	}
	return p, nil
}

// Scripts reads only the start of a Debian package, for the files of its control.tar.
func Scripts(r io.Reader, algorithms []crypto.Hash) ([]catalog.File, error) {
	scripts := newList(algorithms)
	err := deb.WalkAll(r, scripts.add, nil)
	return scripts.files, err
}

// word is wider than Debian's policy, as dpkg is, but safe in a path and on a terminal.
var word = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.+~:_-]*$`) })

func parseControl(text string) (catalog.ID, error) {
	id := catalog.ID{Kind: catalog.Deb}
	fields := []struct {
		name  string
		value *string
	}{{"Package", &id.Name}, {"Version", &id.Version}, {"Architecture", &id.Arch}}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(line, ":")
		for _, field := range fields {
			if !strings.EqualFold(name, field.name) {
				continue
			} else if *field.value != "" {
				return id, fmt.Errorf("the control file has %s twice", field.name)
			}
			*field.value = strings.Clone(strings.TrimSpace(value))
		}
	}
	for _, field := range fields {
		if value := *field.value; len(value) > 255 || !word().MatchString(value) {
			return id, fmt.Errorf("the control file has no valid %s: %.80q", field.name, value)
		}
	}
	return id, nil
}

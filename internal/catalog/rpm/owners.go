package rpm

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"html"
	"io"
	"regexp"
	"slices"

	"example.com/dendro/internal/catalog/store"
)

const (
	maxElement = 64 << 10
	// maxOwners bounds the downloads that one name can cause.
	maxOwners = 64
)

func (r *repository) Owners(ctx context.Context, names []string) (map[string][]string, error) {
	owners, spellings := map[string][]string{}, map[string][]string{}
	if len(names) == 0 {
		return owners, nil
	}
	for _, name := range names {
		normal := store.Normal(name)
		spellings[normal] = append(spellings[normal], name)
	}
	list, ok := r.parts["filelists"]
	if !ok {
		list = r.parts["primary"] // It has the files of bin, sbin and /etc.
	}
	err := r.readPart(ctx, list, func(text io.Reader) error {
		return scanFiles(text, func(pkg, file string) {
			for _, name := range spellings[store.Normal(file)] {
				if len(owners[name]) < maxOwners && !slices.Contains(owners[name], pkg) {
					owners[name] = append(owners[name], pkg)
				}
			}
		})
	})
	if err != nil {
		return nil, err
	}
	return owners, nil
}

// scanFiles visits the files in filelists or primary, but not folders and ghosts. It only
// splits the text at each "<". That will do for a hint, and encoding/xml would
// take many times as long over a distribution's gigabyte.
func scanFiles(r io.Reader, visit func(pkg, file string)) error {
	nameAttribute := regexp.MustCompile(`\sname\s*=\s*["']([^"']*)`)
	text := bufio.NewReaderSize(r, maxElement)
	var pkg string
	for rest := false; ; {
		element, err := text.ReadSlice('<')
		tag, value, _ := bytes.Cut(bytes.TrimSuffix(element, []byte("<")), []byte(">"))
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, bufio.ErrBufferFull): // such as a long description
			if !rest && string(tag) == "file" {
				return fmt.Errorf("a file's name is over the limit of %d KiB", maxElement>>10)
			}
		case err != nil:
			return err
		case rest:
		case string(tag) == "file" && pkg != "":
			visit(pkg, html.UnescapeString(string(value)))
		case string(tag) == "name":
			pkg = html.UnescapeString(string(value))
		case bytes.HasPrefix(tag, []byte("package")) && string(tag) != "packager":
			if pkg = ""; nameAttribute.Match(tag) {
				pkg = html.UnescapeString(string(nameAttribute.FindSubmatch(tag)[1]))
			}
		}
		rest = err != nil
	}
}

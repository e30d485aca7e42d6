package rules

import (
	"crypto/sha256"
	"fmt"
	"strconv"

	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/format/document"
)

func descriptionFormat() document.Format { return document.Format{Name: "dendro-rules", Version: 1} }

// Flag is one flag of dendro verify. It has a Value, or else a file with the
// SHA-256 in Blob, or it is a switch.
type Flag struct {
	Name  string `json:"name"`
	Value string `json:"value,omitempty"`
	Blob  string `json:"blob,omitempty"`
}

type description struct {
	document.Label
	Flags []Flag `json:"flags"`
}

// ParseDescription returns the flags that give dendro verify a group's rules.
func ParseDescription(data []byte) ([]Flag, error) {
	var d description
	if err := document.Parse(data, descriptionFormat(), &d); err != nil {
		return nil, fmt.Errorf("the description of the rules: %w", err)
	}
	return d.Flags, nil
}

// fileFlag is a flag that names a file.
type fileFlag struct {
	name string
	path *string
}

// filesOf returns the flags that name a file, the catalog too. Their paths point into f.
func filesOf(f *ruleflags.Flags) (files []fileFlag) {
	one := func(name string, path *string) {
		if *path != "" {
			files = append(files, fileFlag{name, path})
		}
	}
	each := func(name string, paths []string) {
		for i := range paths {
			one(name, &paths[i])
		}
	}
	one("catalog", &f.Catalog)
	one("reference", &f.Reference)
	one("policy", &f.Policy)
	one("policy-key", &f.PolicyKey)
	each("cert", f.Cert)
	each("endorsement", f.Endorsement)
	each("trust", f.Trust)
	each("exclude-from", f.ExcludeFrom)
	one("boot-policy", &f.BootPolicy)
	return files
}

func describe(f ruleflags.Flags, content map[string][]byte) description {
	d := description{Label: descriptionFormat().Label(), Flags: []Flag{}}
	add := func(given bool, name, value string) {
		if given {
			d.Flags = append(d.Flags, Flag{Name: name, Value: value})
		}
	}
	for _, file := range filesOf(&f) {
		if data, copied := content[*file.path]; copied {
			d.Flags = append(d.Flags, Flag{Name: file.name, Blob: fmt.Sprintf("%x", sha256.Sum256(data))})
		} else {
			add(true, file.name, *file.path)
		}
	}
	for _, pattern := range f.Data {
		add(true, "data", pattern)
	}
	for _, pattern := range f.Exclude {
		add(true, "exclude", pattern)
	}
	add(f.StrictExcludes, "strict-excludes", "")
	add(f.Require != "" && f.Require != "open", "require", f.Require)
	add(f.Anchor != 0, "anchor", strconv.Itoa(f.Anchor))
	add(f.TreeTPM, "tree-tpm", "")
	add(f.Strict, "strict", "")
	for _, code := range f.AllowNotice {
		add(code != "", "allow-notice", string(code))
	}
	for _, pcr := range f.IgnorePCR {
		add(true, "ignore-pcr", strconv.Itoa(pcr))
	}
	return d
}

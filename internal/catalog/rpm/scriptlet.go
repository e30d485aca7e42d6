package rpm

import (
	"cmp"
	"context"
	"crypto"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
)

// scriptPrefix starts the names that a catalog has for scriptlets. The real ones end in random letters.
const scriptPrefix = "/var/tmp/rpm-tmp."

// scriptTags has the tag of each kind of scriptlet, and that of its interpreter.
var scriptTags = []struct {
	name          string
	body, program uint32
	// many marks triggers, which have a list of bodies and one interpreter for each.
	many bool
}{
	{"pre", 1023, 1085, false}, {"post", 1024, 1086, false}, {"preun", 1025, 1087, false}, {"postun", 1026, 1088, false},
	{"pretrans", 1151, 1153, false}, {"posttrans", 1152, 1154, false},
	{"preuntrans", 5103, 5105, false}, {"postuntrans", 5104, 5106, false}, {"verify", 1079, 1091, false},
	{"trigger", 1065, 1092, true}, {"filetrigger", 5066, 5067, true}, {"transfiletrigger", 5076, 5077, true},
}

const maxTriggers = 4096

// Scriptlets reads only the headers of a package. It checks nothing, so what it returns is a hint.
func Scriptlets(r io.Reader, algorithms []crypto.Hash) ([]catalog.File, error) {
	_, h, err := readHeaders(r)
	if err != nil {
		return nil, err
	}
	files := scriptlets(h, "", algorithms)
	return files, h.err
}

// IsScriptlet reports whether a file is named like one that rpm writes for a scriptlet.
func IsScriptlet(name string) bool {
	return strings.HasPrefix(path.Base(name), path.Base(scriptPrefix))
}

// Scripted is what a repository from [Open] can do besides.
type Scripted interface {
	// Scripted returns the packages that seem to have scriptlets, since they need an interpreter.
	// First come those that need it while they are installed, and among them the latest builds.
	Scripted(ctx context.Context) ([]catalog.ID, error)
}

func (r *repository) Scripted(ctx context.Context) ([]catalog.ID, error) {
	type candidate struct {
		id    catalog.ID
		need  int
		built int64
	}
	var all []candidate
	err := r.readPart(ctx, r.parts["primary"], func(text io.Reader) error {
		return parsePrimary(text, func(o catalog.Offer, l *listing) {
			if need := l.interpreterNeed(); need > 0 {
				all = append(all, candidate{o.ID, need, l.Time.Build})
			}
		})
	})
	slices.SortStableFunc(all, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.need, a.need), cmp.Compare(b.built, a.built)) })
	ids := make([]catalog.ID, len(all))
	for i, c := range all {
		ids[i] = c.id
	}
	return ids, err
}

// interpreterNeed is 2 for a package that needs a program in order to be installed, and 1 for one that needs it later.
func (l *listing) interpreterNeed() (need int) {
	for _, required := range l.Requires {
		if !strings.HasPrefix(required.Name, "/") {
			continue
		} else if required.Pre == "1" {
			return 2
		}
		need = 1
	}
	return need
}

// scriptlets returns the files that rpm writes for its interpreters: each body as the
// header has it, with no line added. Only under rpm -vv does a shell's begin with "set -x".
func scriptlets(h *header, pkg string, algorithms []crypto.Hash) (files []catalog.File) {
	add := func(name, text string) {
		f := catalog.File{Name: scriptPrefix + pkg + "." + name, Script: true}
		for _, algorithm := range algorithms {
			sum := algorithm.New()
			_, _ = io.WriteString(sum, text) // A hash takes everything.
			f.Digests = append(f.Digests, sum.Sum(nil))
		}
		files = append(files, f)
	}
	for _, tags := range scriptTags {
		bodies, programs := h.strings(tags.body), h.strings(tags.program)
		if len(bodies) > maxTriggers {
			h.err = fmt.Errorf("the header is over the limit of %d triggers", maxTriggers)
			return nil
		}
		for i, body := range bodies {
			name, program := tags.name, "/bin/sh"
			if tags.many {
				name = fmt.Sprintf("%s-%d", name, i)
			}
			if i < len(programs) {
				program = programs[i]
			}
			if program == "<lua>" { // It runs inside rpm.
				continue
			}
			add(name, body)
			if program == "/bin/sh" || program == "/bin/bash" {
				add(name+".traced", "set -x\n"+body)
			}
		}
	}
	return files
}

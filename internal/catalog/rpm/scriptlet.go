package rpm

import (
	"crypto"
	"fmt"
	"io"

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

package policy

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"regexp"
	"strings"
	"sync"

	"example.com/dendro/internal/format/input"
)

var (
	// tagged is a line of sha256sum --tag, or of openssl dgst.
	tagged = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?s)^[A-Z][A-Za-z0-9/-]{1,15} ?\((.+)\) ?= ([[:xdigit:]]+)$`)
	})
	unescaper = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\r`, "\r")
)

// keyringMark starts the name in an allow list's line for a key.
const keyringMark = "%keyring:"

// parseSums reads the output of sha256sum and its kin, and Keylime's flat allow list.
func parseSums(data []byte) (*Policy, error) {
	p := &Policy{files: tableFor(len(data))}
	end, number := byte('\n'), 0
	if data[len(data)-1] == 0 { // sha256sum --zero
		end = 0
	} else {
		from, to := input.Content(data)
		data, number = data[from:to], bytes.Count(data[:from], []byte{'\n'})
	}
	var buf [64]byte
	var name []byte
	padding := "\r"
	if end != 0 && isPadded(data) {
		padding = " \t\r"
	}
	for line := range bytes.SplitSeq(data, []byte{end}) {
		number++
		if line = bytes.TrimLeft(line, " \t"); end != 0 {
			line = bytes.TrimRight(line, padding)
		}
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		digest, raw, err := parseSum(&buf, line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if keyring, ok := bytes.CutPrefix(bytes.Trim(raw, " \t"), []byte(keyringMark)); ok {
			if len(keyring) == 0 {
				return nil, fmt.Errorf("line %d: want the name of a keyring after %q", number, keyringMark)
			}
			p.keyrings.add(bytes.ReplaceAll(keyring, []byte{' '}, []byte{'_'}), digest)
			continue
		}
		// What follows a listed "./" is taken from the root, as after `cd /; find .`.
		if bytes.HasPrefix(raw, []byte("./")) || bytes.Contains(raw, []byte("//")) {
			raw = []byte(path.Clean("/" + string(raw)))
		}
		name = append(name[:0], raw...)
		for i, c := range name {
			if c == ' ' {
				name[i] = '_'
			}
		}
		p.files.add(name, digest)
		// White space at the end may be the name's, but is likelier an editor's.
		if n := len(bytes.TrimRight(raw, " \t")); n < len(raw) && n > 0 && end != 0 {
			p.files.add(name[:n], digest)
		}
	}
	if p.files.names+p.keyrings.names == 0 {
		return nil, errors.New("the file lists no digest; want a Keylime runtime policy or the output of sha256sum")
	}
	return p, nil
}

// isPadded reports whether there are several lines, and all end in white space.
// That comes from a terminal or an editor, and not from the names.
func isPadded(data []byte) bool {
	lines := 0
	for line := range bytes.Lines(data) {
		if line = bytes.TrimRight(line, "\r\n"); len(line) == 0 {
			continue
		} else if last := line[len(line)-1]; last != ' ' && last != '\t' {
			return false
		}
		lines++
	}
	return lines > 1
}

func parseSum(buf *[64]byte, whole []byte) (digest, name []byte, err error) {
	line, escaped := bytes.CutPrefix(whole, []byte{'\\'})
	if i := bytes.IndexAny(line, " \t"); i > 0 && i+1 < len(line) {
		if digest, err = parseDigest(buf, line[:i]); err == nil {
			if name = line[i+1:]; name[0] == ' ' || name[0] == '*' {
				name = name[1:]
			}
		}
	}
	if digest == nil {
		if m := tagged().FindSubmatch(bytes.TrimRight(line, " \t")); m != nil {
			if digest, err = parseDigest(buf, m[2]); err != nil {
				return nil, nil, err
			}
			name = m[1]
		}
	}
	if len(name) == 0 {
		return nil, nil, fmt.Errorf(`want a Keylime runtime policy, or "DIGEST  NAME" as sha256sum prints it; got %.60q`, whole)
	} else if escaped {
		name = []byte(unescaper.Replace(string(name)))
	}
	return digest, name, nil
}

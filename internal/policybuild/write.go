package policybuild

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Write writes the policy, sorted and with a name on each line, so that equal
// inputs give equal files and two policies can be compared with diff.
func (b *Builder) Write(w io.Writer) error {
	out := bufio.NewWriterSize(w, 1<<16)
	// Keylime calls generator 3 an allow list, and shows a lower one than 2 as no policy.
	fmt.Fprint(out, "{\n  \"meta\": {\"version\": 1, \"generator\": 3},\n  \"release\": 0,\n  \"excludes\": [")
	for i, exclude := range b.Excludes() {
		fmt.Fprintf(out, "%s\n    %s", comma(i), quote(exclude))
	}
	fmt.Fprint(out, "\n  ],\n")
	b.files.write(out, "digests")
	b.keyrings.write(out, "keyrings")
	b.buffers.write(out, "ima-buf")
	fmt.Fprint(out, `  "ima": {"ignored_keyrings": [], "log_hash_alg": "sha1", "dm_policy": null},`+"\n  \"verification-keys\": \"\"\n}\n")
	return out.Flush()
}

func (l listing) write(out *bufio.Writer, key string) {
	fmt.Fprintf(out, "  %q: {", key)
	for i, name := range slices.Sorted(maps.Keys(l)) {
		fmt.Fprintf(out, "%s\n    %s: [", comma(i), quote(name))
		for j, digest := range slices.Compact(slices.Sorted(slices.Values(l[name]))) {
			fmt.Fprintf(out, `%s"%x"`, comma(j), digest)
		}
		fmt.Fprint(out, "]")
	}
	if len(l) > 0 {
		fmt.Fprint(out, "\n  ")
	}
	fmt.Fprint(out, "},\n")
}

func comma(index int) string { return ","[:min(index, 1)] }

// quote returns a JSON string in printable ASCII. A byte that is not UTF-8
// becomes \udc80 to \udcff, as in Python's names of files.
func quote(s string) []byte {
	out := append(make([]byte, 0, len(s)+2), '"')
	for len(s) > 0 {
		c, n := utf8.DecodeRuneInString(s)
		switch {
		case c == utf8.RuneError && n == 1:
			out = fmt.Appendf(out, `\udc%02x`, s[0])
		case c == '"' || c == '\\':
			out = append(out, '\\', byte(c))
		case c >= ' ' && c < unicode.MaxASCII:
			out = append(out, byte(c))
		default:
			for _, unit := range utf16.AppendRune(nil, c) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		}
		s = s[n:]
	}
	return append(out, '"')
}

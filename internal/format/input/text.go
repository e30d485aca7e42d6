package input

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"regexp"
	"sync"
)

const (
	space = " \t\r\n"
	// maxPrompt is the longest line that can be a prompt, and maxPrompts the
	// most of them on either side of the content.
	maxPrompt, maxPrompts = 1024, 32
)

// prompt matches the lines that a terminal shows around a command's output.
var prompt = sync.OnceValue(func() *regexp.Regexp {
	const (
		host  = `[\w.-]+`
		place = `\[` + host + `@[^\]]+\] ?|` + host + `@` + host + `(?:[: ].*?)?|` + host + `:[~/]\S*(?: \w*)?|[~/]\S* |` + host
	)
	return regexp.MustCompile(`^(?:\(\S+\) )?(?:` +
		`(?:` + place + `)?[$#%](?: |$)|` + // sh, bash, zsh and BusyBox
		`(?:` + host + `@` + host + ` .*?)?>(?: |$)|[❯➜]|┌──|└─[$#]|` + // fish, and themes
		`(?:\[\S+\]: )?PS(?: [^>]*)?>|[A-Z]:\\[^>]*>|` + // PowerShell and cmd
		"```\\w*$|" + // the fence of a ticket in Markdown
		`\[sudo[\]:]|(?:\S+'s )?[Pp]assword:$|(?:Shared c|C)onnection to \S+ closed\.$)`)
})

// colours matches the escape sequences in a prompt that was captured raw.
var colours = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\x1b\[[0-9;?]*[A-Za-z]|\x1b\][^\a]*\a`) })

func isPrompt(line []byte) bool {
	if len(line) > maxPrompt {
		return false
	} else if bytes.IndexByte(line, '\x1b') >= 0 {
		line = colours().ReplaceAll(line, nil)
	}
	line = bytes.Trim(line, space)
	return len(line) == 0 || prompt().Match(line)
}

// isPromptAmongHashes is isPrompt where each line of content has a hash, so
// that a line with one may be damaged content.
func isPromptAmongHashes(line []byte) bool {
	return len(line) <= maxPrompt && !HasHash(line) && isPrompt(line)
}

// HasHash reports whether text has 16 hex digits in a row, half of the shortest hash.
func HasHash(text []byte) bool {
	run := 0
	for _, c := range text {
		if run++; (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'f') {
			run = 0
		} else if run == 16 {
			return true
		}
	}
	return false
}

// above returns the length of the blank lines and prompts that text starts with.
func above(text []byte, skip func(line []byte) bool) (n int) {
	for range maxPrompts {
		start := len(text) - len(bytes.TrimLeft(text[n:], space))
		line, rest, _ := bytes.Cut(text[start:], []byte{'\n'})
		if len(line) == 0 || !skip(line) {
			break
		}
		n = len(text) - len(rest)
	}
	return n
}

// below returns where the blank lines and prompts start that text ends with.
func below(text []byte, skip func(line []byte) bool) int {
	for range maxPrompts {
		trimmed := bytes.TrimRight(text, space)
		start := bytes.LastIndexByte(trimmed, '\n') + 1
		if start == len(trimmed) || !skip(trimmed[start:]) {
			break
		}
		text = text[:start]
	}
	return len(text)
}

// Content returns where the lines of a log or a list of digests lie between the
// prompts that were copied with them. It leaves out no line that holds a hash.
func Content(text []byte) (start, end int) {
	start = above(text, isPromptAmongHashes)
	return start, start + below(text[start:], isPromptAmongHashes)
}

// WithoutPrompts drops the prompts around text. Its lines keep their numbers.
func WithoutPrompts(text []byte) []byte {
	start := above(text, isPrompt)
	return keep(text, start, start+below(text[start:], isPrompt))
}

// keep returns text[start:end], after the line breaks that came before it.
func keep(text []byte, start, end int) []byte {
	if start == 0 {
		return text[:end]
	}
	return append(bytes.Repeat([]byte{'\n'}, bytes.Count(text[:start], []byte{'\n'})), text[start:end]...)
}

// JSON returns text without the prompts around it, if it starts as a JSON
// object. Otherwise it returns text and false. Lines keep their numbers.
func JSON(text []byte) (object []byte, ok bool) {
	if opensObject(text) && bytes.HasSuffix(bytes.TrimRight(text, space), []byte{'}'}) {
		return text, true
	}
	lines := Lines(text)
	start := above(lines, isPrompt)
	if !opensObject(lines[start:]) {
		return text, false
	}
	end := start + below(lines[start:], isPrompt)
	// After a file with no last line break, the prompt is on the same line.
	if last := bytes.LastIndexByte(lines[start:end], '}') + 1; last > 0 {
		if rest := lines[start+last : end]; above(rest, isPrompt) == len(rest) {
			end = start + last
		}
	}
	return keep(lines, start, end), true
}

func opensObject(text []byte) bool { return bytes.HasPrefix(bytes.TrimLeft(text, space), []byte{'{'}) }

// Lines gives line feeds to text whose lines end in a carriage return alone, or
// in two and a line feed, as after a second conversion. It leaves CRLF.
func Lines(text []byte) []byte {
	first := bytes.IndexByte(text, '\n')
	switch {
	case bytes.IndexByte(text[:min(len(text), maxPrompt)], 0) >= 0: // binary, or sha256sum --zero
	case first >= 2 && string(text[first-2:first]) == "\r\r":
		return bytes.ReplaceAll(text, []byte("\r\r\n"), []byte{'\n'})
	case first < 0 && bytes.IndexByte(text, '\r') >= 0,
		first > 0 && first == len(text)-1 && bytes.IndexByte(text[:first-1], '\r') >= 0:
		return bytes.ReplaceAll(text, []byte{'\r'}, []byte{'\n'})
	}
	return text
}

// LineAt returns the number, from 1, of the line that holds a byte.
func LineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(max(offset, 0), int64(len(text)))], []byte{'\n'})
}

// joinedPEM matches where cat has joined files that have no last line break.
var joinedPEM = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(-----END [A-Z ]+-----)[ \t\x{feff}]*(-----BEGIN )`)
})

// PEM returns the PEM blocks in text, however they are indented or spaced. Unlike
// pem.Decode, it does not pass over a broken block.
func PEM(text []byte) (blocks []*pem.Block, err error) {
	var block []byte
	number, begun := 0, 0
	for line := range bytes.Lines(joinedPEM().ReplaceAll(Lines(text), []byte("$1\n$2"))) {
		number++
		line = bytes.Trim(line, space+byteOrderMark+"\u00a0")
		if begins := bytes.HasPrefix(line, []byte("-----BEGIN ")); begins && begun > 0 {
			break
		} else if begins {
			begun, block = number, block[:0]
		}
		ends := bytes.HasPrefix(line, []byte("-----END "))
		if ends && begun == 0 {
			return nil, fmt.Errorf("line %d: a PEM block ends that never began", number)
		} else if begun == 0 || len(line) == 0 {
			continue
		} else if !ends {
			block = append(append(block, line...), '\n')
			continue
		}
		// Without a last line break, a prompt may follow on the same line.
		label, _, _ := bytes.Cut(line[len("-----"):], []byte("-----"))
		decoded, _ := pem.Decode(fmt.Appendf(block, "-----%s-----\n", label))
		if decoded == nil {
			break
		}
		blocks, begun = append(blocks, decoded), 0
	}
	if begun > 0 {
		return nil, fmt.Errorf("line %d: the PEM block is broken or cut short", begun)
	}
	return blocks, nil
}

package input

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"sync"
)

// magics are the kinds that have fixed bytes at a fixed place.
var magics = [...]struct {
	at    int
	bytes string
	kind  Kind
}{
	{0, "dendro-reference ", Reference},
	{0, "dendro-measurements ", SMLFile},
	{0, "dendro-forest ", SMLFile},
	{0, "dendro-tree ", SMLFile},
	{16, "\xed\xda\x0c\xed", KnownGood},
	{68, "dndc", Catalog}, // SQLite's application_id
	{32, "Spec ID Event", FirmwareLog},
	{0, "\x00\x00\x00\x00\x08\x00\x00\x00", FirmwareLog}, // TPM 1.2: the CRTM's version in PCR 0
	{0, "---\nversion: 1\nevents:", firmwareText},        // from tpm2_eventlog
	{0, "\x1e{", SystemdLog},
	{0x202, "HdrS", bootFile},
	{0, "MZ\x90\x00", bootFile},
	{0, "MZ\x00\x00", bootFile},
	{0, "\x7fELF", program},
	{0, "!<arch>\ndebian", debianPackage},
	{0, "PK\x03\x04", archive},
	{0, "\xfd7zXZ\x00", archive},
	{0, "\x28\xb5\x2f\xfd", archive},
	{0, "7z\xbc\xaf", archive},
	{4, "1AY&SY", archive}, // bzip2
	{257, "ustar\x00", archive},
	{257, "ustar  \x00", archive},
}

// jsonFormats are the kinds of dendro's own JSON files, by their label after "dendro-".
var jsonFormats = map[string]Kind{"evidence": Evidence, "proof": Proof, "state": State, "endorsement": Endorsement, "checkpoint": SMLFile}

type linePattern struct {
	*regexp.Regexp
	kind Kind
}

// linePatterns tell kinds of text by their first line. The first match counts.
var linePatterns = sync.OnceValue(func() []linePattern {
	return []linePattern{
		{regexp.MustCompile(`^\d+ [[:xdigit:]]{40} [[:xdigit:]]+ \[`), firmwareText},
		{regexp.MustCompile(`^\d{1,3} [[:xdigit:]]{40,128} \S`), IMALog},
		{regexp.MustCompile(`^\\?(?:(?:[\w-]+:)?(?:0[xX])?[[:xdigit:]:]{32,}[ \t]|[A-Z][\w/-]{1,15} ?\()`), Policy},
		{regexp.MustCompile(`^(?:dont_)?(?:measure|appraise|audit|hash) +\w+=`), kernelPolicy},
		{regexp.MustCompile(`^[a-z_]+ *= *["'\[\d]`), Config},
		{regexp.MustCompile(`(?i)^<(?:!doctype )?html`), webPage},
	}
})

// identify tells a file's kind from its start. That decides only what an error
// says, and whether a large file is worth reading: it never makes a file pass.
func identify(head []byte) Kind {
	if isBinaryLog(head) {
		return IMALog
	}
	for _, m := range &magics {
		if bytes.HasPrefix(head[min(m.at, len(head)):], []byte(m.bytes)) {
			return m.kind
		}
	}
	if kind := identifyDER(head); kind != unknown {
		return kind
	}
	if object, ok := JSON(head); ok {
		return identifyJSON(object)
	}
	if bytes.Contains(head, []byte(`format = "dendro-boot-policy"`)) { // Its other lines look like the configuration's.
		return BootPolicy
	}
	line, _ := firstLine(head)
	for _, p := range linePatterns() {
		if p.Match(line[:min(len(line), maxPrompt)]) {
			return p.kind
		}
	}
	if len(line) == 0 && bytes.Contains(head, []byte("run_dir = ")) { // Every setting is a comment.
		return Config
	}
	return identifyPEM(head)
}

// firstLine returns the first line that is not blank, a comment or a prompt.
func firstLine(text []byte) (line []byte, number int) {
	text = Lines(text)
	start := above(text, isPrompt)
	number = LineAt(text, int64(start)) - 1
	for line := range bytes.Lines(text[start:]) {
		number++
		if line = bytes.Trim(line, space); len(line) > 0 && line[0] != '#' {
			return line, number
		}
	}
	return nil, number
}

// isBinaryLog looks for a PCR index, a template hash and a template's name.
func isBinaryLog(head []byte) bool {
	for _, order := range [...]binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, hash := range [...]int{20, 32, 48, 64} {
			if len(head) < hash+8 || order.Uint32(head) > 255 {
				break
			}
			name, n := head[hash+8:], order.Uint32(head[hash+4:])
			if n > 0 && n <= uint32(min(len(name), 255)) && !bytes.ContainsFunc(name[:n], func(c rune) bool { return c <= ' ' || c > '~' }) {
				return true
			}
		}
	}
	return false
}

func identifyJSON(object []byte) Kind {
	valueOf := func(key string) []byte {
		_, value, _ := bytes.Cut(object, []byte(key))
		return bytes.TrimLeft(value, space+":")
	}
	if value, ok := bytes.CutPrefix(valueOf(`"format"`), []byte(`"dendro-`)); ok {
		name, _, _ := bytes.Cut(value, []byte{'"'})
		if kind, ok := jsonFormats[string(name)]; ok {
			return kind
		}
	}
	if bytes.Contains(object, []byte(`"scrtm_and_bios"`)) { // Keylime's reference state
		return BootPolicy
	}
	// An event log in JSON has "digests" too, but they are a list.
	if opensObject(valueOf(`"digests"`)) || opensObject(valueOf(`"hashes"`)) || bytes.Contains(object, []byte(`"payloadType"`)) {
		return Policy
	}
	return otherJSON
}

// identifyPEM returns the kind of the first block that has one.
func identifyPEM(text []byte) Kind {
	for {
		_, rest, found := bytes.Cut(text, []byte("-----BEGIN "))
		label, rest, _ := bytes.Cut(rest, []byte("-----"))
		switch text = rest; {
		case !found:
			return unknown
		case bytes.HasSuffix(label, []byte("PRIVATE KEY")):
			return PrivateKey
		case bytes.HasSuffix(label, []byte("PUBLIC KEY")):
			return PublicKey
		case string(label) == "CERTIFICATE":
			return Certificate
		}
	}
}

// identifyDER looks at what the outer SEQUENCE starts with.
func identifyDER(der []byte) Kind {
	enter := func(b []byte) []byte {
		switch {
		case len(b) < 8 || b[0] != 0x30 || b[1] > 0x83:
			return nil
		case b[1] > 0x80:
			return b[2+b[1]&3:]
		}
		return b[2:]
	}
	outer := enter(der)
	switch inner := enter(outer); {
	case bytes.HasPrefix(outer, []byte{2, 1, 0}), bytes.HasPrefix(outer, []byte{2, 1, 1}): // a version
		return PrivateKey
	case bytes.HasPrefix(inner, []byte{0xa0, 3, 2, 1}): // a tagged version
		return Certificate
	case bytes.HasPrefix(inner, []byte{6}): // an algorithm
		return PublicKey
	}
	return unknown
}

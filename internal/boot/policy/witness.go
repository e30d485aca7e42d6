package bootpolicy

import (
	"bytes"
	"crypto"
	_ "crypto/sha1" // Old firmware has no other bank.
	_ "crypto/sha512"
	"encoding/binary"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"

	"example.com/dendro/sml"
)

// Types of event, for naming only.
const (
	typeTag         = 6
	typeVersion     = 8
	typeApplication = 0x80000003
	typeAuthority   = 0x800000e0
)

// event is an event in the bank that is judged.
type event struct {
	bank   crypto.Hash
	pcr    int
	digest []byte
	// These are the log's word.
	kind uint32
	data []byte
}

func sum(bank crypto.Hash, data []byte) []byte {
	h := bank.New()
	h.Write(data)
	return h.Sum(nil)
}

// is reports whether the event measured these bytes.
func (e event) is(data []byte) bool { return bytes.Equal(sum(e.bank, data), e.digest) }

func (e event) isOneOf(texts ...string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return e.is([]byte(text)) })
}

func (e event) same(other event) bool { return bytes.Equal(e.digest, other.digest) }

func (e event) isSeparator() bool { return e.isOneOf("\x00\x00\x00\x00", "\xff\xff\xff\xff") }

var nvRecord = regexp.MustCompile(`^nvpcr-[a-z]+(:[\w.-]*){1,4}$`)

// isRecord recognises what systemd measures on any machine. No such text is a program, an initrd or a key.
func (e event) isRecord() bool {
	switch {
	case e.isOneOf("os-separator"):
		return true
	case e.pcr == 9:
		return e.isOneOf("nvpcr-separator") || len(e.data) < 512 && nvRecord.Match(e.data) && e.is(e.data)
	case e.pcr == 11:
		return e.isOneOf("enter-initrd", "leave-initrd", "sysinit", "ready", "shutdown", "final", "factory-reset")
	}
	return false
}

// grubText returns the text that GRUB measured. The prefix, which tells a
// command from a command line, is not measured, so it is thrown away.
func (e event) grubText() (string, bool) {
	for _, prefix := range []string{"grub_cmd: ", "kernel_cmdline: ", "grub_cmd ", "grub_kernel_cmdline ", "module_cmdline: "} {
		if data, ok := bytes.CutPrefix(e.data, []byte(prefix)); ok {
			text := bytes.TrimSuffix(data, []byte{0})
			return string(text), bytes.IndexByte(text, 0) < 0 && (e.is(text) || e.is(data))
		}
	}
	return "", false
}

// wideText returns the command line that systemd's loader or stub measured.
func (e event) wideText() (string, bool) {
	text := narrow(e.data)
	return text, text != "" && e.isWide(text)
}

func (e event) isWide(text string) bool { return e.is(wide(text+"\x00")) || e.is(wide(text)) }

func wide(text string) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = binary.LittleEndian.AppendUint16(data, unit)
	}
	return data
}

// narrow decodes UTF-16 up to a NUL.
func narrow(data []byte) string {
	var units []uint16
	for ; len(data) >= 2 && data[0]|data[1] != 0; data = data[2:] {
		units = append(units, binary.LittleEndian.Uint16(data))
	}
	return string(utf16.Decode(units))
}

// label returns what the log calls the event, if that is plain text.
func (e event) label() string {
	data := e.data
	if e.kind == typeTag && len(data) > 8 {
		data = data[8:]
	}
	for _, text := range []string{string(bytes.TrimRight(data, "\x00")), narrow(data)} {
		if len(text) > 1 && !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' }) {
			return text
		}
	}
	return ""
}

// path returns the file that the log names for an EFI image.
func (e event) path() (path string) {
	const header, media, file = 32, 4, 4
	for nodes := e.data[min(header, len(e.data)):]; len(nodes) >= 4; {
		size := int(binary.LittleEndian.Uint16(nodes[2:]))
		if size < 4 || size > len(nodes) {
			break
		}
		if nodes[0] == media && nodes[1] == file && len(path) < mostShown {
			path += narrow(nodes[4:size])
		}
		nodes = nodes[size:]
	}
	return path
}

const mostShown = 4096

// shown makes text from a log safe to print.
func shown(text string) string {
	if len(text) > mostShown {
		text = text[:mostShown] + "..."
	}
	return sml.Text(text).String()
}

package policy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/pattern"
)

// The newest meta.version that is understood in each of Keylime's JSON formats.
// The allow list is the older one, and has "hashes" where a runtime policy has "digests".
const (
	runtimeVersion   = 1
	allowListVersion = 5
)

// maxTexts bounds a list of patterns or keys, which takes far more memory than text.
const maxTexts = 1 << 20

// runtimeReader reads a runtime policy token by token, so that the digests go
// straight into tables. As in Python, the last of two equal keys counts.
//
// It uses jsontext because encoding/json is much slower at this, and gives
// no string as it was written, which unquote needs.
type runtimeReader struct {
	*jsontext.Decoder
	data     []byte
	policy   Policy
	envelope envelope
	// digests counts the members of that name. It and hasHashes tell a policy and
	// an allow list from other JSON, and format names dendro's own.
	digests   int
	hasHashes bool
	format    []byte
	// version is meta.version as it was written, or nil.
	version jsontext.Value
	// allowList says that "hashes" lists the files.
	allowList bool
}

// parseRuntime returns either a policy or an envelope.
func parseRuntime(data []byte) (*Policy, *envelope, error) {
	if p, ok := scanUsual(bytes.NewReader(data), len(data), windowSize, io.Discard); ok {
		return p, nil, nil
	}
	return parseAny(data)
}

// parseAny is parseRuntime without its short cut.
func parseAny(data []byte) (*Policy, *envelope, error) {
	r, err := readRuntime(data, false)
	if r.hasHashes && r.digests == 0 { // Beside "digests" it means nothing, which only the end can show.
		r, err = readRuntime(data, true)
	}
	if len(r.format) > 0 && r.digests == 0 {
		return nil, nil, fmt.Errorf("not a policy but %.40q; `dendro policy` makes one", r.format)
	}
	// A newer version is the likely cause of any other error.
	if err = cmp.Or(r.checkVersion(), err); err != nil {
		return nil, nil, err
	} else if len(r.envelope.payload) > 0 {
		return nil, &r.envelope, nil
	} else if r.digests == 0 && !r.allowList {
		return nil, nil, errors.New(`not a Keylime runtime policy or allow list: it has no "digests" and no "hashes"`)
	}
	policy := r.policy // A copy, which does not keep the decoder and data alive.
	return &policy, nil, nil
}

// readRuntime returns the reader as far as it came, also with an error.
func readRuntime(data []byte, allowList bool) (*runtimeReader, error) {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	r := &runtimeReader{Decoder: decoder, data: data, allowList: allowList}
	err := r.object(r.topMember)
	if err == nil {
		if _, end := r.ReadToken(); !errors.Is(end, io.EOF) {
			err = errors.New("text follows the policy")
		}
	}
	offset := r.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset, err = syntax.ByteOffset, fmt.Errorf("the JSON is broken or cut short: %w", syntax.Err)
	}
	if err != nil {
		err = fmt.Errorf("line %d, byte %d: %w", input.LineAt(data, offset), offset, err)
	}
	return r, err
}

// checkVersion takes a whole number however a tool has rewritten it, as 1.0 or "1".
func (r *runtimeReader) checkVersion() error {
	if r.version == nil {
		return nil
	}
	kind, newest := "runtime policy", runtimeVersion
	if r.allowList {
		kind, newest = "allow list", allowListVersion
	}
	text := string(bytes.Trim(r.version, `"`))
	if version, err := strconv.ParseFloat(text, 64); err != nil || math.Mod(version, 1) != 0 || version > float64(newest) {
		return fmt.Errorf("the %s has version %.20q; this dendro reads up to %d", kind, text, newest)
	}
	return nil
}

func (r *runtimeReader) topMember(key []byte) (err error) {
	p := &r.policy
	switch string(key) {
	case "meta":
		return r.object(r.metaMember)
	case "digests":
		r.digests++
		return r.files()
	case "hashes":
		if r.hasHashes = true; r.allowList {
			return r.files()
		}
		return r.SkipValue()
	case "keyrings":
		return r.table(&p.keyrings)
	case "ima-buf":
		return r.table(&p.buffers)
	case "excludes":
		var excludes []string
		if excludes, err = r.texts(); err == nil {
			p.excludes, err = pattern.Compile(excludes)
		}
	case "ima":
		p.ignoredKeyrings, p.deviceMapper = nil, false
		return r.object(r.imaMember)
	case "verification-keys":
		var text []byte
		if text, err = r.text(); err == nil {
			p.keys, err = parseKeyring(text)
		}
	case "payload":
		r.envelope.payload, err = r.text()
	case "payloadType":
		r.envelope.payloadType, err = r.text()
	case "signatures":
		return r.array(func() error { return r.object(r.signatureMember) })
	case "format":
		if r.PeekKind() != '"' { // Then the file is not dendro's.
			return r.SkipValue()
		}
		r.format, err = r.text()
	default:
		return r.SkipValue()
	}
	return err
}

func (r *runtimeReader) metaMember(key []byte) error {
	value, err := r.ReadValue()
	if err == nil && string(key) == "version" {
		r.version = value.Clone()
	}
	return err
}

func (r *runtimeReader) imaMember(key []byte) (err error) {
	switch string(key) {
	case "ignored_keyrings":
		r.policy.ignoredKeyrings, err = r.texts()
		return err
	case "dm_policy":
		r.policy.deviceMapper = r.PeekKind() != 'n'
	}
	return r.SkipValue()
}

func (r *runtimeReader) signatureMember(key []byte) error {
	if string(key) != "sig" {
		return r.SkipValue()
	}
	if len(r.envelope.signatures) == maxSignatures {
		return fmt.Errorf("the DSSE envelope is over the limit of %d signatures", maxSignatures)
	}
	signature, err := r.text()
	r.envelope.signatures = append(r.envelope.signatures, signature)
	return err
}

// files reads the table that takes up most of a policy. Making room for it saves copying.
func (r *runtimeReader) files() error {
	t := &r.policy.files
	if cap(t.entries.text) == 0 {
		t.entries.text = hugepage.Make[byte](len(r.data))
	}
	return r.table(t)
}

// table reads names and digests, in place of those that t has.
func (r *runtimeReader) table(t *table) error {
	*t = table{entries: entries{text: t.entries.text[:0]}}
	var buf [64]byte
	return r.object(func(name []byte) error {
		first := t.set(name)
		return r.array(func() error {
			text, err := r.text()
			if err != nil {
				return err
			}
			digest, err := parseDigest(&buf, text)
			if err == nil {
				t.entries.add(first, digest)
			}
			return err
		})
	})
}

func (r *runtimeReader) object(member func(key []byte) error) error {
	return r.sequence('{', '}', "an object", func() error {
		key, err := r.text()
		if err != nil {
			return err
		}
		return member(key)
	})
}

func (r *runtimeReader) array(element func() error) error {
	return r.sequence('[', ']', "a list", element)
}

// sequence calls each until the closing bracket. It takes null for empty.
func (r *runtimeReader) sequence(open, end jsontext.Kind, what string, each func() error) error {
	if token, err := r.ReadToken(); err != nil || token.Kind() == 'n' {
		return err
	} else if token.Kind() != open {
		return fmt.Errorf("want %s at %.200q", what, r.StackPointer())
	}
	for r.PeekKind() != end {
		if err := each(); err != nil {
			return err
		}
	}
	_, err := r.ReadToken()
	return err
}

func (r *runtimeReader) texts() (list []string, err error) {
	size := 0
	err = r.array(func() error {
		if r.PeekKind() == 'n' { // As an empty pattern, it would match every name.
			return fmt.Errorf("want a string, not null, in %.200q", r.StackPointer())
		}
		text, err := r.text()
		if size += len(text) + len(`"", `); size > maxTexts {
			return fmt.Errorf("the list is over the limit of %d MiB at %.200q", maxTexts>>20, r.StackPointer())
		}
		list = append(list, string(text))
		return err
	})
	return list, err
}

// text reads a string, or null as an empty one. The result may point into the input.
func (r *runtimeReader) text() ([]byte, error) {
	value, err := r.ReadValue()
	if err != nil || value.Kind() == 'n' {
		return nil, err
	} else if value.Kind() != '"' {
		return nil, fmt.Errorf("want a string at %.200q", r.StackPointer())
	}
	// value lasts only until the next read, so take the same bytes from data.
	end := int(r.InputOffset())
	return unquote(r.data[end-len(value)+1 : end-1]), nil
}

// unquote undoes the escapes of a valid JSON string. Unlike the library, it
// reads \udc80 to \udcff as the bytes that Python writes in this way.
func unquote(s []byte) []byte {
	if bytes.IndexByte(s, '\\') < 0 {
		return s
	}
	unit := func(digits []byte) rune {
		n, _ := strconv.ParseUint(string(digits[:4]), 16, 16)
		return rune(n)
	}
	out := make([]byte, 0, len(s))
	for {
		before, after, found := bytes.Cut(s, []byte{'\\'})
		if out = append(out, before...); !found {
			return out
		}
		if i := bytes.IndexByte([]byte(`"\/bfnrt`), after[0]); i >= 0 {
			out, s = append(out, "\"\\/\b\f\n\r\t"[i]), after[1:]
			continue
		}
		c := unit(after[1:])
		if s = after[5:]; bytes.HasPrefix(s, []byte(`\u`)) {
			if pair := utf16.DecodeRune(c, unit(s[2:])); pair != utf8.RuneError {
				c, s = pair, s[6:]
			}
		}
		if c >= 0xdc80 && c <= 0xdcff {
			out = append(out, byte(c))
		} else {
			out = utf8.AppendRune(out, c)
		}
	}
}

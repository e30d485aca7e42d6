package bootpolicy

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/pattern"
)

// refState is the reference state of Keylime's example policy. Like Keylime, dendro passes over other keys.
type refState struct {
	HasSecureBoot *bool `json:"has_secureboot"`
	Firmware      []struct {
		SCRTM refDigest   `json:"scrtm"`
		Blobs []refDigest `json:"platform_firmware"`
	} `json:"scrtm_and_bios"`
	PK      []refKey    `json:"pk"`
	KEK     []refKey    `json:"kek"`
	DB      []refKey    `json:"db"`
	DBX     []refKey    `json:"dbx"`
	MOK     []refDigest `json:"mokdig"`
	MOKX    []refDigest `json:"mokxdig"`
	Kernels []refKernel `json:"kernels"`
}

type refDigest struct {
	SHA256 string `json:"sha256"`
}

// refKey leaves out SignatureOwner, which gives a key no power.
type refKey struct {
	Data string `json:"SignatureData"`
}

type refKernel struct {
	Shim    string  `json:"shim_authcode_sha256"`
	GRUB    string  `json:"grub_authcode_sha256"`
	Kernel  string  `json:"kernel_authcode_sha256"`
	Vmlinuz string  `json:"vmlinuz_plain_sha256"`
	Initrd  string  `json:"initrd_plain_sha256"`
	Cmdline *string `json:"kernel_cmdline"`
}

// mostKernels bounds the work, since a boot is judged once for each.
const mostKernels = 1000

// refReader keeps the first error in a reference state's values.
type refReader struct {
	text []byte
	err  error
}

func (r *refReader) fail(value, format string, args ...any) {
	if r.err == nil {
		r.err = at(r.text, value, format, args...)
	}
}

func (r *refReader) bytes(key, value string) []byte {
	data, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(value), "0x"))
	if err != nil || len(data) == 0 {
		r.fail(cmp.Or(value, key), "%s: want 0x and hex digits, got %.80q", key, value)
	}
	return data
}

func (r *refReader) digest(key, value string) []byte {
	data := r.bytes(key, value)
	if len(data) != sha256.Size {
		r.fail(value, "%s: want a SHA-256 digest, got %.80q", key, value)
	}
	return data
}

func (r *refReader) digests(key string, values []refDigest) (all []string) {
	for _, v := range values {
		all = append(all, string(r.digest(key, v.SHA256)))
	}
	return all
}

func parseKeylime(text []byte) (*Policy, error) {
	var state refState
	if err := json.Unmarshal(text, &state); err != nil {
		return nil, jsonError(text, err)
	}
	if len(state.Kernels) == 0 || len(state.Firmware) == 0 {
		return nil, errors.New("not a boot policy, nor a reference state of Keylime's, which lists kernels and scrtm_and_bios")
	}
	if len(state.Kernels) > mostKernels {
		return nil, fmt.Errorf("the reference state has %d kernels, and the limit is %d", len(state.Kernels), mostKernels)
	}
	r := &refReader{text: text}
	rules := r.rules(&state)
	p := &Policy{source: sha256.Sum256(text)}
	for _, k := range state.Kernels {
		p.choices = append(p.choices, r.choice(k, rules, state.HasSecureBoot == nil || *state.HasSecureBoot))
	}
	if r.err != nil {
		return nil, r.err
	}
	return p, nil
}

func jsonError(text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: not valid JSON: %w", input.LineAt(text, max(syntax.Offset-1, 0)), err)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %s cannot be a JSON %s", input.LineAt(text, max(wrong.Offset-1, 0)), shown(wrong.Field), wrong.Value)
	}
	return err
}

func (r *refReader) rules(state *refState) keylimeRules {
	rules := keylimeRules{keys: map[string]map[string]bool{}, mok: r.digests("mokdig", state.MOK), mokx: r.digests("mokxdig", state.MOKX)}
	for _, f := range state.Firmware {
		rules.firmware = append(rules.firmware, append(r.digests("scrtm", []refDigest{f.SCRTM}), r.digests("platform_firmware", f.Blobs)...))
	}
	for _, store := range []struct {
		name string
		keys []refKey
	}{{"PK", state.PK}, {"KEK", state.KEK}, {"db", state.DB}, {"dbx", state.DBX}} {
		key := strings.ToLower(store.name)
		if store.keys == nil {
			r.fail(key, "the reference state lacks the list %s", key)
		}
		rules.keys[store.name] = map[string]bool{}
		for _, k := range store.keys {
			rules.keys[store.name][string(r.bytes(key, k.Data))] = true
		}
	}
	return rules
}

// choice makes the policy for one entry of kernels.
func (r *refReader) choice(k refKernel, rules keylimeRules, secure bool) *Policy {
	p := New()
	p.pcrs, p.grubFiles, p.secureBoot, p.keylime = []int{0, 4, 7, 8, 9, 14}, filesAny, off, &rules
	want := shape{4: {loader, loader}, 7: {secureBoot, "PK", "KEK", "db", "dbx"}, 8: {cmdline}, 9: {kernel}}
	p.add(loader, r.digest("shim_authcode_sha256", k.Shim), "")
	p.add(loader, r.digest("grub_authcode_sha256", k.GRUB), "")
	if secure {
		p.secureBoot, want[4] = on, append(want[4], kernel)
	}
	if secure || k.Kernel != "" {
		p.add(kernel, r.digest("kernel_authcode_sha256", k.Kernel), "")
	}
	if !secure || k.Vmlinuz != "" {
		p.add(kernel, r.digest("vmlinuz_plain_sha256", k.Vmlinuz), "")
	}
	if k.Initrd != "" {
		p.add(initrd, r.digest("initrd_plain_sha256", k.Initrd), "")
		want[9] = append(want[9], initrd)
	}
	if len(rules.mok) > 0 {
		want[14] = []string{mok}
	}
	p.shapes = []shape{want}
	if k.Cmdline == nil {
		r.fail("kernels", "an entry of kernels lacks kernel_cmdline")
		return p
	}
	var err error
	if rules.cmdline, err = pattern.Compile([]string{`(?:` + *k.Cmdline + `)\Z`}); err != nil {
		r.fail("kernel_cmdline", "kernel_cmdline: %w", err)
	}
	return p
}

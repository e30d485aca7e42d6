package policybuild

import (
	"encoding/json"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
	"example.com/dendro/validator/policy"
)

// AddPolicy takes over the rules of an allow list or another policy.
func (b *Builder) AddPolicy(p *policy.Policy) error {
	contents := p.Contents()
	if err := b.addExcludes(contents.Excludes); err != nil {
		return err
	}
	for _, limit := range p.Limits() {
		b.warn(LeftOut, "the new policy has no signature and no dm_policy. Of the one that was read: %s", limit)
	}
	b.addAll(&b.files, contents.Files)
	b.addAll(&b.keyrings, contents.Keyrings)
	b.addAll(&b.buffers, contents.Buffers)
	b.ignoredKeyrings = slices.Compact(slices.Sorted(slices.Values(append(b.ignoredKeyrings, contents.IgnoredKeyrings...))))
	for id, info := range contents.Keys {
		b.keys.add(id, info)
	}
	return nil
}

func (b *Builder) addAll(to *listing, from iter.Seq2[[]byte, []byte]) {
	for name, digest := range from {
		if b.takes(sml.Item{Name: name, Digest: digest}) {
			to.add(string(name), digest)
		}
	}
}

// numbered finds a reference to a group by its number.
var numbered = regexp.MustCompile(`(?:^|[^\\])(?:\\\\)*(?:\\[1-9]|\(\?\([1-9])`)

// addExcludes appends the patterns that are new.
func (b *Builder) addExcludes(patterns []string) (err error) {
	for i, p := range patterns {
		if pattern.IsData(p) && p != pattern.Data(p) { // An earlier dendro generated it.
			p = pattern.Data(strings.TrimSuffix(p, "$") + `\Z`)
		}
		// Keylime joins the patterns, so a group's number depends on all before it.
		if numbered.MatchString(p) && !slices.Equal(b.given, patterns[:i]) {
			return fmt.Errorf("the pattern %.200q refers to a group by a number that would change; use (?P<name>…) and (?P=name)", p)
		}
		if !slices.Contains(b.given, p) && !slices.Contains(b.generated, p) {
			b.given = append(b.given, p)
		}
	}
	if b.excluded, err = pattern.Compile(slices.Concat(b.given, b.generated)); err != nil {
		return err
	} else if empty := b.excluded.Empty(); len(empty) > 0 {
		return pattern.Check(empty[0])
	}
	return nil
}

// keyring is the value of "verification-keys".
type keyring struct {
	Keys [][]byte `json:"pubkeys"`
	IDs  []uint32 `json:"keyids"`
}

func (k *keyring) add(id uint32, info []byte) {
	for i := range k.Keys {
		if k.IDs[i] == id && slices.Equal(k.Keys[i], info) {
			return
		}
	}
	k.Keys, k.IDs = append(k.Keys, info), append(k.IDs, id)
}

// text returns the JSON that the policy holds as a string.
func (k *keyring) text() []byte {
	if len(k.Keys) == 0 {
		return nil
	}
	text, _ := json.Marshal(k) // Bytes and numbers always encode.
	return text
}

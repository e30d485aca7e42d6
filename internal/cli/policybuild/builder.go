// Package policybuild makes Keylime runtime policies from logs, root file
// systems, packages, images and catalogs.
package policybuild

import (
	"crypto"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
)

// Options configure a Builder. The zero value hashes with SHA-256, in silence.
type Options struct {
	// Algorithms hash the files. A log's digests stay as they are.
	Algorithms []crypto.Hash
	// Excludes go into the policy. The files that they match are not listed,
	// except for programs under a data pattern, which would not pass them.
	Excludes []string
	// Volatile adds the excludes for what differs between machines and boots.
	Volatile bool
	// Output is a file not to read, since the policy is being written to it.
	Output fs.FileInfo
	// Warn and Progress are called by one goroutine at a time. Progress counts bytes.
	Warn     func(kind Warning, text string)
	Progress func(done, total int64)
}

// Warning is a kind of thing that the user should know about the policy.
type Warning int

// The kinds of warning.
const (
	LeftOut Warning = iota
	Unreadable
	Modified
)

// Builder gathers a policy. Its methods must not be called concurrently.
type Builder struct {
	options Options
	// given are the patterns of the user and of other policies, and generated
	// are dendro's own. excluded has both, and volatile the latter.
	given, generated   []string
	excluded, volatile *pattern.Set

	ignoredKeyrings []string
	keys            keyring

	mu                       sync.Mutex
	files, keyrings, buffers listing

	// shipped has the files of catalogs, and revoked the digests that those have revoked.
	shipped spilling
	revoked map[string]bool
	// written counts the names of the last Write.
	written int
}

// New returns an empty builder.
func New(o Options) (*Builder, error) {
	if len(o.Algorithms) == 0 {
		o.Algorithms = []crypto.Hash{crypto.SHA256}
	}
	b := &Builder{options: o, shipped: spilling{limit: runSize}, revoked: map[string]bool{}}
	if o.Volatile {
		for _, p := range volatile {
			b.generated = append(b.generated, pattern.Data(p))
		}
	}
	b.generated = append(b.generated, pattern.Data(anchorExclude))
	var err error
	if b.volatile, err = pattern.Compile(b.generated); err != nil {
		return nil, err
	}
	return b, b.addExcludes(o.Excludes)
}

// Close removes the temporary file that a large catalog needs.
func (b *Builder) Close() { b.shipped.close() }

// Empty reports whether the inputs held neither a name nor a key.
func (b *Builder) Empty() bool {
	return len(b.files.pairs)+len(b.keyrings.pairs)+len(b.buffers.pairs)+len(b.shipped.pairs)+len(b.shipped.ends)+b.Keys() == 0
}

// Names returns the number of names that Write listed.
func (b *Builder) Names() int { return b.written }

// Excludes returns the policy's patterns. The user's come first, so that their
// group numbers do not depend on ours.
func (b *Builder) Excludes() []string {
	all, boot := slices.Concat(b.given, b.generated), pattern.Data(bootAggregate+`(?:_late)?\Z`)
	if b.options.Volatile && !b.files.has(bootAggregate) && !b.files.has(bootAggregate+"_late") && !slices.Contains(all, boot) {
		return slices.Insert(all, len(all)-1, boot)
	}
	return all
}

// IgnoredKeyrings returns the keyrings in which any key passes.
func (b *Builder) IgnoredKeyrings() []string { return b.ignoredKeyrings }

// Keys returns the number of keys whose signatures pass a file.
func (b *Builder) Keys() int { return len(b.keys.Keys) }

func (b *Builder) warn(kind Warning, format string, args ...any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.options.Warn != nil {
		b.options.Warn(kind, fmt.Sprintf(format, args...))
	}
}

// wants reports whether a file belongs in the list. One under a data pattern of
// the user's does, since it may be a program.
func (b *Builder) wants(name string) (bool, error) {
	logged := []byte(kernelName(name))
	excluded, err := b.excluded.MatchExecuted(logged)
	if !excluded && err == nil {
		excluded, err = b.volatile.Match(logged)
	}
	return !excluded && !strings.HasSuffix(name, "/"+sml.AnchorFile), err
}

// addFile lists the digests under each of the names that is wanted.
func (b *Builder) addFile(digests [][]byte, names ...string) error {
	for _, name := range names {
		wanted, err := b.wants(name)
		if err != nil {
			return err
		} else if !wanted {
			continue
		}
		b.mu.Lock()
		for _, digest := range digests {
			b.files.add(name, digest)
		}
		b.mu.Unlock()
	}
	return nil
}

// digests hashes r with each of the algorithms, and copies it to also.
func (b *Builder) digests(r io.Reader, buf []byte, also ...io.Writer) ([][]byte, error) {
	var hashes []hash.Hash
	for _, algorithm := range b.options.Algorithms {
		h := algorithm.New()
		hashes, also = append(hashes, h), append(also, h)
	}
	if _, err := io.CopyBuffer(io.MultiWriter(also...), struct{ io.Reader }{r}, buf); err != nil {
		return nil, err
	}
	var digests [][]byte
	for _, h := range hashes {
		digests = append(digests, h.Sum(nil))
	}
	return digests, nil
}

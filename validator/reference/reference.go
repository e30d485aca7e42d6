// Package reference holds what good machines measure: a stored inventory that
// is read in place, and the endorsements by which a third party vouches for
// one. docs/reference/formats.md gives the bytes.
//
// [Build] makes a [Reference], [Reference.WriteTo] stores it, and [Open] opens it for
// validator.NewRules. A third party vouches for one with [Endorsement.Sign], and
// [ParseEndorsement] checks that signature.
package reference

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"sort"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Reference is a set of items, with patterns for the names that are not to be
// judged. It is a [treebuilder.Trie] whose leaves are numbered in key order.
//
// Each part is checked when it is read, so damage gives an error and never a
// wrong answer. All methods but Close are safe for concurrent use.
type Reference struct {
	header
	data                  []byte // the whole file
	records, names, items []byte // its sections
	unmap                 func() error
	resident              *residency
}

// Open opens a reference file. Where files can be mapped, it reads only the
// header of one that is not in gzip.
func Open(path string) (*Reference, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, unmap := mapFile(file)
	if data == nil {
		if data, err = input.Read(file, input.Reference); err != nil {
			return nil, err
		}
	}
	r, err := Parse(data)
	if err != nil {
		if unmap != nil {
			_ = unmap()
		}
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	if r.unmap = unmap; unmap != nil && &r.data[0] == &data[0] { // It was not in gzip.
		r.resident = newResidency(data, r.names)
	}
	return r, nil
}

// Parse returns the reference that data holds. It keeps data, which must not
// change, unless that is in gzip.
func Parse(data []byte) (_ *Reference, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	return input.Parse(data, input.Reference, parse)
}

func parse(data []byte) (*Reference, error) {
	if len(data) == 0 {
		return nil, errors.New("the file is empty; want a reference from `dendro reference`")
	}
	h, body, err := parseHeader(data)
	if err != nil {
		return nil, err
	}
	records, names := uint64(h.count)*recordSize, uint64(h.count)*nameSize
	if size := uint64(len(body)); size < records+names || size-records-names != h.itemBytes {
		return nil, damaged("it has %d bytes after its header, want %d", size, records+names+h.itemBytes)
	}
	r := &Reference{header: h, data: data, records: body[:records], names: body[records:][:names], items: body[records+names:]}
	top := treebuilder.EmptyRoot()
	if h.count > 0 {
		if top, err = r.storedHash(h.top); err != nil {
			return nil, err
		}
	}
	if top != h.root {
		return nil, damaged("its top node is not the root in its header")
	}
	return r, nil
}

// Close releases the file. What the other methods returned stays valid.
func (r *Reference) Close() error {
	unmap := r.unmap
	*r = Reference{header: r.header}
	if unmap == nil {
		return nil
	}
	return unmap()
}

// WriteTo writes the reference as a file.
func (r *Reference) WriteTo(w io.Writer) (_ int64, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	if r.data == nil {
		return 0, errClosed
	}
	return bytes.NewReader(r.data).WriteTo(w)
}

// Len returns the number of items.
func (r *Reference) Len() int { return r.count }

// Excludes returns the patterns of the names that are not to be judged, sorted.
func (r *Reference) Excludes() []string { return slices.Clone(r.excludes) }

// Fingerprint identifies the items and the excludes together.
func (r *Reference) Fingerprint() sml.Hash {
	return sha256.Sum256(appendExcludes(append([]byte("dendro-fingerprint 1\n"), r.root[:]...), r.excludes))
}

// Top implements [treebuilder.Trie].
func (r *Reference) Top() (treebuilder.Ref, sml.Hash) { return r.top, r.root }

// Open implements [treebuilder.Trie]. It checks the node against its stored
// hash and those of its children, so a descent from Top is bound to the root.
func (r *Reference) Open(ref treebuilder.Ref) (node treebuilder.Node, children [2]treebuilder.Ref, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	rec, err := r.record(ref)
	if err != nil {
		return node, children, err
	}
	node.Prefix = treebuilder.Prefix{Key: rec.key(), Bits: keyBits}
	if ref >= 0 {
		var bits int
		if bits, children = rec.fork(); bits >= keyBits {
			return treebuilder.Node{}, children, damaged("node %d has a prefix of %d bits", ref, bits)
		}
		node.Prefix = cut(node.Prefix.Key, bits)
		for side, child := range children {
			if node.Children[side], err = r.storedHash(child); err != nil {
				return treebuilder.Node{}, children, err
			}
		}
	}
	if node.Hash() != rec.hash(ref) {
		return treebuilder.Node{}, children, damaged("node %s does not match its hash", node.Prefix)
	}
	return node, children, nil
}

// Item returns the item of a leaf, from 0 to Len()-1.
func (r *Reference) Item(leaf int) (_ sml.Item, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	if leaf < 0 || leaf >= r.count {
		return sml.Item{}, fmt.Errorf("there is no item %d in a reference of %d", leaf, r.count)
	}
	ref := ^treebuilder.Ref(leaf)
	node, _, err := r.Open(ref)
	if err != nil {
		return sml.Item{}, err
	}
	start, length := record(r.records[leaf*recordSize:]).item()
	if size := uint64(len(r.items)); start > size || length > size-start {
		return sml.Item{}, damaged("item %d lies outside the file", leaf)
	}
	r.resident.touch(r.items[start:])
	item, ok := parseItem(bytes.Clone(r.items[start:][:length]))
	if !ok || item.Key() != node.Prefix.Key {
		return sml.Item{}, damaged("item %d does not match its key", leaf)
	}
	return item, nil
}

// HasName reports whether any item has this name. The fingerprint does not
// cover the index of names, so use it only to tell a changed file from a new one.
//
// Deprecated: Only dendro itself needs this.
func (r *Reference) HasName(name []byte) (_ bool, err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	if r.data == nil {
		return false, errClosed
	}
	want := nameHash(name)
	lo := sort.Search(r.count, func(i int) bool {
		entry, damage := r.name(i)
		err = cmp.Or(err, damage)
		return entry.hash >= want
	})
	for ; err == nil && lo < r.count; lo++ {
		entry, err := r.name(lo)
		if err != nil || entry.hash != want {
			return false, err
		}
		item, err := r.Item(int(entry.leaf))
		if err != nil || bytes.Equal(item.Name, name) {
			return err == nil, err
		}
	}
	return false, err
}

func (r *Reference) name(i int) (nameEntry, error) {
	b := r.names[i*nameSize:][:nameSize]
	if crc32.Update(uint32(i), crc32.IEEETable, b[:12]) != order.Uint32(b[12:]) {
		return nameEntry{}, damaged("entry %d of its index of names does not match its checksum", i)
	}
	return nameEntry{order.Uint64(b), order.Uint32(b[8:])}, nil
}

// record returns the record that holds a node. The last one has no fork.
func (r *Reference) record(ref treebuilder.Ref) (record, error) {
	i, limit := int(ref), r.count-1
	if ref < 0 {
		i, limit = int(^ref), r.count
	}
	switch {
	case r.data == nil:
		return nil, errClosed
	case i >= limit:
		return nil, damaged("there is no node %d among %d items", ref, r.count)
	}
	r.resident.touch(r.records[i*recordSize:])
	return r.records[i*recordSize:][:recordSize], nil
}

func (r *Reference) storedHash(ref treebuilder.Ref) (sml.Hash, error) {
	rec, err := r.record(ref)
	if err != nil {
		return sml.Hash{}, err
	}
	return rec.hash(ref), nil
}

// cut returns the first bits of key, which must be fewer than all.
func cut(key treebuilder.Key, bits int) treebuilder.Prefix {
	key[bits/8] &^= 0xff >> (bits % 8)
	clear(key[bits/8+1:])
	return treebuilder.Prefix{Key: key, Bits: bits}
}

var errClosed = errors.New("the reference is closed")

func damaged(format string, args ...any) error {
	return fmt.Errorf("the reference is damaged: "+format, args...)
}

// catchFault turns a fault in the mapped file, which another program may have
// cut short, into an error. It restores the goroutine's earlier setting.
func catchFault(earlier bool, err *error) {
	debug.SetPanicOnFault(earlier)
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		*err = errors.New("the reference's file was cut short or became unreadable while it was open")
	default:
		panic(cause)
	}
}

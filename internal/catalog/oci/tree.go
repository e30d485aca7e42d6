package oci

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
)

// tree is the file system that the layers build. What a later layer replaces or removes is
// left out: no container has it, and it is often the very library that the layer fixed.
type tree struct {
	root  node
	spent *tally
}

// node is a folder if it has a map, a regular file if it has a file, and otherwise special.
type node struct {
	children map[string]*node
	file     *catalog.File
}

func newTree(spent *tally) *tree { return &tree{node{children: map[string]*node{}}, spent} }

// apply puts a layer on top. Its whiteouts hide only lower layers, wherever they stand in it.
func (t *tree) apply(layer []entry) error {
	if t.spent.nodes += len(layer); t.spent.nodes > 2*maxEntries {
		return errTooMany
	}
	for _, e := range layer {
		switch parent, base := path.Split(e.Name); e.kind {
		case whiteout:
			delete(t.find(parent).childrenOrNil(), base)
		case opaque:
			clear(t.find(e.Name).childrenOrNil())
		default:
		}
	}
	for i := range layer {
		if e := &layer[i]; e.kind != whiteout && e.kind != opaque && e.Name != "/" {
			if err := t.put(e); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *node) childrenOrNil() map[string]*node {
	if n == nil {
		return nil
	}
	return n.children
}

func (t *tree) find(name string) *node {
	n := &t.root
	for part := range strings.SplitSeq(name, "/") {
		if part != "" {
			n = n.childrenOrNil()[part]
		}
	}
	return n
}

func (t *tree) put(e *entry) error {
	added := &node{}
	switch e.kind {
	case folder:
		_, err := t.makeFolder(e.Name)
		return err
	case regular:
		added.file = &e.File
	case hardLink:
		target := t.find(e.link)
		if target == nil || target.children != nil {
			return fmt.Errorf("%.200q is a hard link to %.200q, which is no file of the image", e.Name, e.link)
		}
		added.file = target.file
	default:
	}
	parent, base := path.Split(e.Name)
	in, err := t.makeFolder(parent)
	if err != nil {
		return err
	} else if t.spent.listed += len(e.Name); t.spent.listed > maxNames {
		return errTooMany
	}
	in.children[base] = added
	return nil
}

// makeFolder hides whatever else stands in the way, as a folder in an upper layer of overlayfs does.
func (t *tree) makeFolder(name string) (*node, error) {
	n := &t.root
	for part := range strings.SplitSeq(name, "/") {
		if part == "" {
			continue
		} else if n.children[part].childrenOrNil() == nil {
			// A folder takes several times the memory of a file.
			if t.spent.nodes += 4; t.spent.nodes > 2*maxEntries {
				return nil, errTooMany
			}
			n.children[part] = &node{children: map[string]*node{}}
		}
		n = n.children[part]
	}
	return n, nil
}

// files returns the regular files, by name.
func (t *tree) files() (files []catalog.File) {
	var list func(n *node, name []byte)
	list = func(n *node, name []byte) {
		if n.file != nil {
			files = append(files, catalog.File{Name: string(name), Digests: slices.Clip(n.file.Digests), Boot: n.file.Boot})
		}
		for base, child := range n.children {
			if !strings.HasPrefix(base, whiteoutPrefix) { // AUFS keeps the targets of hard links in .wh..wh.plnk.
				list(child, append(append(name, '/'), base...))
			}
		}
	}
	list(&t.root, make([]byte, 0, 4096))
	slices.SortFunc(files, func(a, b catalog.File) int { return strings.Compare(a.Name, b.Name) })
	return files
}

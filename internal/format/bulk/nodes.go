package bulk

import (
	"bytes"

	"example.com/dendro/sml"
)

// Nodes are the stored nodes of the log tree, to be held against those that a reader forms.
type Nodes struct {
	size int // in bytes, at most
	// next has not been compared yet. If more is set, it gives what follows, and nothing at the end.
	next    []byte
	more    func() ([]byte, error)
	differs bool
	err     error
}

// Stored returns the evidence's nodes. They may be read beside [Stream.Next].
func (s *Stream) Stored() *Nodes { return s.source.stored() }

// Empty reports whether the evidence has no nodes at all. A malformed tree is not empty.
func (n *Nodes) Empty() bool { return n.size == 0 && !n.left() && n.err == nil }

// Compare takes the next nodes in post-order.
func (n *Nodes) Compare(formed []sml.Hash) {
	for i := 0; i < len(formed) && !n.differs; i++ {
		for rest := formed[i][:]; len(rest) > 0 && !n.differs; {
			if n.differs = !n.left(); !n.differs {
				size := min(len(rest), len(n.next))
				n.differs = !bytes.Equal(rest[:size], n.next[:size])
				rest, n.next = rest[size:], n.next[size:]
			}
		}
	}
}

// Same reports whether the stored nodes are exactly those that were compared.
func (n *Nodes) Same() (bool, error) {
	for n.left() { // The rest may be malformed.
		n.differs, n.next = true, nil
	}
	return !n.differs && n.err == nil, n.err
}

// left reports whether any stored bytes are left.
func (n *Nodes) left() bool {
	if len(n.next) == 0 && n.more != nil && n.err == nil {
		n.next, n.err = n.more()
	}
	return len(n.next) > 0
}

// all returns the stored bytes that are left.
func (n *Nodes) all() (stored []byte, _ error) {
	for n.left() {
		if stored == nil {
			stored = make([]byte, 0, n.size)
		}
		stored, n.next = append(stored, n.next...), nil
	}
	return stored, n.err
}

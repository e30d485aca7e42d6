package policy

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"sync"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// Outcome is what a policy makes of an item. The zero value does not pass.
//
// Deprecated: Only dendro itself needs this.
type Outcome int

// The outcomes.
//
// Deprecated: Only dendro itself needs this.
const (
	// New: the name is not listed.
	New Outcome = iota
	// Changed: the name is listed, but not with this digest.
	Changed
	// BadSignature: the file is not listed, keys are in use, and its signature
	// is garbled or does not verify.
	BadSignature
	// UnknownSigner: the name is not listed, keys are in use, and the file's
	// signature names another key.
	UnknownSigner
	// Listed: the name is listed with this digest.
	Listed
	// Excluded: a pattern matches the name, or the item is a key in an ignored keyring.
	Excluded
	// Signed: one of the policy's own keys signed the file.
	Signed
	// SignedByLearntKey: a key from this machine's log signed the file, so the
	// outcome does not carry over to another machine.
	SignedByLearntKey
)

// Passes reports whether the item is wanted.
func (o Outcome) Passes() bool { return o >= Listed && o <= SignedByLearntKey }

// String returns the outcome in a word or a few.
func (o Outcome) String() string {
	if o < New || o > SignedByLearntKey {
		return fmt.Sprintf("outcome %d", int(o))
	}
	return [...]string{"new", "changed", "bad signature", "unknown signer", "listed", "excluded", "signed", "signed by a learnt key"}[o]
}

// Judge applies a policy to one machine. It is safe for concurrent use.
//
// Deprecated: Only dendro itself needs this.
type Judge struct {
	policy *Policy
	mu     sync.RWMutex
	learnt []Key
}

// NewJudge returns a judge that has learnt no key.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) NewJudge() *Judge { return &Judge{policy: p.orEmpty()} }

// Learn takes in a buffer that the machine measured. If it is a key that the
// policy lists under "keyrings", the files that it signed pass from now on.
//
// Keylime also trusts any key in a keyring whose name is excluded. Whoever
// makes a keyring chooses its name, so that is not followed.
func (j *Judge) Learn(item sml.Item, buffer []byte) error {
	p := j.policy
	if item.Class != sml.ClassBuffer {
		return fmt.Errorf("a key is learnt from a buffer, not from a %v", item.Class)
	}
	if p.ignoresKeyring(item.Name) || p.keyrings.lookUp(item.Name, item.Digest) != Listed {
		return nil
	}
	if key, err := bufferKey(item, buffer); err == nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		if !slices.ContainsFunc(j.learnt, func(k Key) bool { return k.id == key.id && bytes.Equal(k.info, key.info) }) {
			j.learnt = append(j.learnt, key)
		}
	}
	return nil
}

// bufferKey returns the key in a buffer. One that does not hash to the item's
// digest was not measured, and so holds none.
func bufferKey(item sml.Item, buffer []byte) (Key, error) {
	if len(buffer) == 0 {
		return Key{}, errNoKey
	}
	key, err := Key{}, errNoKey
	if block, _ := pem.Decode(buffer); block != nil {
		key, err = parseDER(block.Bytes)
	} else if buffer[0] == 0x30 { // A DER sequence.
		key, err = parseDER(buffer)
	}
	if !errors.Is(err, errNoKey) {
		if sum := imalog.Sum(item.Algorithm, buffer); sum == nil || !bytes.Equal(sum, item.Digest) {
			return Key{}, errNoKey
		}
	}
	return key, err
}

// Judge returns the outcome for a file with its signature, or for a buffer with
// its content. It fails for other classes, and if a pattern runs out of time.
// It cannot know whether a file was executed, so it takes each as one that was read.
func (j *Judge) Judge(item sml.Item, signature, buffer []byte) (Outcome, error) {
	switch item.Class {
	case sml.ClassFile:
		if listing, err := j.policy.lookUp(&j.policy.files, item); err != nil || listing.Passes() {
			return listing, err
		}
		return j.Content(item, signature), nil
	case sml.ClassBuffer:
		return j.policy.buffer(item, buffer)
	}
	return New, fmt.Errorf("a policy judges files and buffers, not a %v", item.Class)
}

// Prepare makes judging files of these names quicker, if that comes next. It changes no outcome.
func (j *Judge) Prepare(names [][]byte) {
	for batch := range slices.Chunk(names, batchSize) {
		j.policy.files.touch(batch)
	}
}

// Content returns the outcome for a file by its digest and its signature alone,
// whatever the excludes say.
func (j *Judge) Content(item sml.Item, signature []byte) Outcome {
	p := j.policy
	listing := p.files.lookUp(item.Name, item.Digest)
	if listing.Passes() || len(signature) == 0 {
		return listing
	}
	j.mu.RLock()
	learnt := j.learnt
	j.mu.RUnlock()
	if len(p.keys) == 0 && len(learnt) == 0 {
		return listing
	}
	own := checkSignature(p.keys, item, signature)
	if own == Signed {
		return Signed
	}
	switch other := checkSignature(learnt, item, signature); {
	case other == Signed:
		return SignedByLearntKey
	case own == BadSignature || other == BadSignature:
		return BadSignature
	case listing == Changed:
		return Changed
	}
	return UnknownSigner
}

func (p *Policy) buffer(item sml.Item, buffer []byte) (Outcome, error) {
	// The inventory holds a buffer under SM3 as a file, and a policy may list it as one.
	if _, ok := imalog.Algorithm(item.Algorithm); !ok && p.files.lookUp(item.Name, item.Digest) == Listed {
		return Listed, nil
	}
	switch _, err := bufferKey(item, buffer); {
	case errors.Is(err, errRSA):
		return New, nil
	case errors.Is(err, errNoKey):
		if p.deviceMapper && isDeviceMapper(item.Name) {
			return New, nil
		}
		return p.lookUp(&p.buffers, item)
	case p.ignoresKeyring(item.Name):
		return Excluded, nil
	}
	return p.lookUp(&p.keyrings, item)
}

// isDeviceMapper reports whether Keylime gives a buffer to its dm_policy. That
// follows each device through the log in order, which an item alone cannot show.
func isDeviceMapper(name []byte) bool {
	switch string(name) {
	case "dm_table_load", "dm_table_clear", "dm_device_resume", "dm_device_remove", "dm_device_rename", "dm_target_update":
		return true
	}
	return false
}

// lookUp tries the table before the patterns, because it is the cheaper.
func (p *Policy) lookUp(t *table, item sml.Item) (Outcome, error) {
	listing := t.lookUp(item.Name, item.Digest)
	if listing == Listed {
		return Listed, nil
	}
	excluded, err := p.excludes.Match(item.Name)
	if excluded {
		return Excluded, nil
	}
	return listing, err
}

package validator

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

const (
	// labelBucket holds the format's version as its sequence number, and for
	// each set of rules when it last learnt something.
	labelBucket      = "dendro-known-good"
	knownGoodVersion = 1
	// keptRules is how many sets of rules keep what was learnt under them.
	keptRules = 8
)

// KnownGood is a file of inventory subtrees whose leaves have all passed, kept
// apart for each set of Rules. It is safe for concurrent use by one process.
// Whoever can write the file can have any subtree pass.
type KnownGood struct{ db *bbolt.DB }

// OpenKnownGood opens the file, or makes it. It waits a minute for another process to close it.
func OpenKnownGood(path string) (_ *KnownGood, err error) {
	if err := input.Mismatch(input.Peek(path), input.KnownGood); err != nil {
		return nil, err
	}
	defer catchDamage(debug.SetPanicOnFault(true), &err)
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Minute})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, errors.New("another process keeps the known-good subtrees open")
	} else if err != nil {
		return nil, fmt.Errorf("cannot open it as a store of known-good subtrees: %w", err)
	}
	err = db.View(func(tx *bbolt.Tx) error {
		if info, err := os.Stat(path); err == nil && info.Size() < tx.Size() {
			return fmt.Errorf("%w: it has %d of its %d bytes", errDamagedStore, info.Size(), tx.Size())
		}
		label := tx.Bucket([]byte(labelBucket))
		if name, _ := tx.Cursor().First(); label == nil && name != nil {
			return errors.New("it is another program's database, and not a store of known-good subtrees")
		} else if label != nil && label.Sequence() != knownGoodVersion {
			return frames.Format{Name: labelBucket, Version: knownGoodVersion}.Refuse(int(label.Sequence()))
		}
		return nil
	})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &KnownGood{db}, nil
}

var errDamagedStore = errors.New("the store of known-good subtrees is damaged or cut short, and can be deleted")

// catchDamage turns a panic into an error: bbolt trusts its file, and maps it.
// It restores the goroutine's earlier setting.
func catchDamage(earlier bool, err *error) {
	debug.SetPanicOnFault(earlier)
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %.100q", errDamagedStore, fmt.Sprint(cause))
	}
}

// Close closes the file.
func (k *KnownGood) Close() error { return k.db.Close() }

func (k *KnownGood) has(rules, subtree sml.Hash) (found bool, err error) {
	defer catchDamage(debug.SetPanicOnFault(true), &err)
	err = k.db.View(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket(rules[:])
		found = bucket != nil && bucket.Get(subtree[:]) != nil
		return nil
	})
	return found, err
}

func (k *KnownGood) add(rules sml.Hash, subtrees []sml.Hash) (err error) {
	defer catchDamage(debug.SetPanicOnFault(true), &err)
	slices.SortFunc(subtrees, compareHashes) // A B+ tree fills far sooner in order.
	for chunk := range slices.Chunk(subtrees, 1<<17) {
		err := k.db.Update(func(tx *bbolt.Tx) error {
			bucket, err := bucketFor(tx, rules)
			for i := 0; i < len(chunk) && err == nil; i++ {
				err = bucket.Put(chunk[i][:], []byte{1})
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("keep the known-good subtrees: %w", err)
		}
	}
	return nil
}

// bucketFor returns the bucket of these rules, and drops the stalest if there are too many.
func bucketFor(tx *bbolt.Tx, rules sml.Hash) (*bbolt.Bucket, error) {
	label, err := tx.CreateBucketIfNotExists([]byte(labelBucket))
	if err != nil {
		return nil, err
	}
	if err := errors.Join(label.SetSequence(knownGoodVersion), label.Put(rules[:], binary.BigEndian.AppendUint64(nil, uint64(tx.ID())))); err != nil {
		return nil, err
	}
	var stalest, since []byte
	count := 0
	cursor := label.Cursor()
	for name, when := cursor.First(); name != nil; name, when = cursor.Next() {
		if count++; stalest == nil || string(when) < string(since) {
			stalest, since = slices.Clone(name), when
		}
	}
	if count > keptRules {
		if err := errors.Join(tx.DeleteBucket(stalest), label.Delete(stalest)); err != nil {
			return nil, err
		}
	}
	return tx.CreateBucketIfNotExists(rules[:])
}

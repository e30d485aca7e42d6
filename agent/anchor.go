package agent

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// anchorState says whether the latest seal has reached a PCR that cannot be reset,
// and if not, what the problem is.
type anchorState struct {
	// value is the sealed value that was last tried.
	value   sml.Hash
	done    bool
	problem string
}

// anchorSeal anchors the current epoch's seal, if it has one. Only a failure of
// the TPM is an error; any other leaves the epoch sealed, with a reason.
func (k *keeper) anchorSeal() error {
	forest := k.journal.forest
	if !forest.Sealed || k.config.Anchor == 0 {
		return nil
	}
	value := forest.Anchors[len(forest.Anchors)-1]
	if k.anchor.value != value {
		next := anchorState{value: value}
		var err error
		if k.config.Anchor == AnchorIMA {
			next.problem, err = k.anchorInIMA(value)
		} else {
			next.problem, err = k.anchorInPCR(forest.Anchors)
			if next.done = next.problem == ""; err == nil {
				err = k.leaveTraceInIMA(value)
			}
		}
		if err != nil {
			return err
		}
		k.anchor = next
	}
	if k.config.Anchor == AnchorIMA && !k.anchor.done && k.follower.recorded(value) {
		k.anchor.done = true
		removeAnchorFile(k.config)
	}
	return nil
}

// anchorInIMA asks IMA to record a sealed value. Its caller looks for the record
// in the log, and shows problem for as long as there is none.
func (k *keeper) anchorInIMA(value sml.Hash) (problem string, err error) {
	if k.config.IMALog == "" {
		return `ima_log is "off"`, nil
	} else if k.follower.recorded(value) {
		return "", nil
	} else if err := k.config.inject("anchor"); err != nil {
		return "", err
	}
	if err := mapAnchorFile(k.config, sml.AnchorContent(value)); err != nil {
		return "the anchor file cannot be mapped executable: " + err.Error(), nil
	}
	k.follower.drain()
	return "IMA did not record the anchor: it needs a policy with `measure func=MMAP_CHECK mask=MAY_EXEC`, " +
		"such as ima_policy=tcb, that covers the state folder and extends PCR 10; or set anchor to an unused PCR", nil
}

// leaveTraceInIMA has IMA record a seal that is anchored in a PCR, if its policy
// will. After a wipe, root could otherwise anchor a clean log through IMA, and a
// validator that is not told of the PCR would take that for the first seal.
func (k *keeper) leaveTraceInIMA(value sml.Hash) error {
	if k.config.StateDir == "" {
		return nil
	}
	_, err := k.anchorInIMA(value)
	removeAnchorFile(k.config)
	return err
}

// mapAnchorFile writes the anchor file and maps it executable, which makes IMA
// measure it and extend PCR 10 with the record.
func mapAnchorFile(c Config, content []byte) error {
	if err := os.MkdirAll(c.StateDir, 0o750); err != nil {
		return err
	}
	// The rename gives a new inode, which IMA measures afresh. It also keeps a
	// reader from putting the digest of half a file into the log as a stray anchor.
	// The file is closed before it is mapped, or IMA would log a violation.
	path := filepath.Join(c.StateDir, sml.AnchorFile)
	if err := os.WriteFile(path+".new", content, 0o600); err != nil {
		return err
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	mapping, err := unix.Mmap(int(file.Fd()), 0, len(content), unix.PROT_READ|unix.PROT_EXEC, unix.MAP_PRIVATE)
	if err != nil {
		return fmt.Errorf("%s: %w (is it mounted noexec?)", path, err)
	}
	return unix.Munmap(mapping)
}

// removeAnchorFile keeps the file from a later boot. Root reading it there would
// put an anchor into the IMA log that no evidence accounts for.
func removeAnchorFile(c Config) {
	if c.StateDir == "" {
		return
	}
	if err := os.Remove(filepath.Join(c.StateDir, sml.AnchorFile)); err != nil && !errors.Is(err, os.ErrNotExist) {
		c.Logger.Warn("cannot remove the anchor file", "error", err)
	}
}

// anchorInPCR extends the anchor's PCR with the sealed values that it lacks.
func (k *keeper) anchorInPCR(anchors []sml.Hash) (problem string, err error) {
	pcr := k.config.Anchor
	values, err := k.readSHA256(pcr)
	if err != nil {
		return "", err
	}
	for chain := (sml.Hash{}); chain != values[0]; anchors = anchors[1:] {
		if len(anchors) == 0 {
			return fmt.Sprintf("PCR %d holds something besides this log's anchors; choose an unused one", pcr), nil
		}
		chain = treebuilder.Extended(chain, anchors[0])
	}
	for _, anchor := range anchors {
		if err := k.tpm.Extend(pcr, anchor); err != nil {
			return "", err
		}
	}
	return "", nil
}

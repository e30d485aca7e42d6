package tpm

import (
	"errors"
	"os"
	"path/filepath"
)

// markIn is an empty file whose name says where the attestation key was last.
// Nothing reads it, so IMA does not measure it.
func (h Hierarchy) markIn(dir string) string { return filepath.Join(dir, "key-in-"+string(h)) }

// IsMarked reports whether h is the hierarchy that was last marked in dir.
func (h Hierarchy) IsMarked(dir string) bool {
	_, err := os.Lstat(h.markIn(dir))
	return dir != "" && err == nil
}

// Mark notes in dir that the attestation key is in h. An empty dir keeps nothing.
func (h Hierarchy) Mark(dir string) error {
	other := Owner
	if h == Owner {
		other = Endorsement
	}
	switch {
	case other.IsMarked(dir):
		return os.Rename(other.markIn(dir), h.markIn(dir))
	case dir == "" || h.IsMarked(dir):
		return nil
	}
	return errors.Join(os.MkdirAll(dir, 0o750), os.WriteFile(h.markIn(dir), nil, 0o600))
}

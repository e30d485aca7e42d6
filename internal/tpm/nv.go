package tpm

import (
	"fmt"

	"github.com/google/go-tpm/tpm2"
)

// nvChunk is a read that fits the buffer of any PC's TPM.
const nvChunk = 512

// indices lists the NV indices from first to last that exist.
func (t *TPM) indices(first, last uint32) ([]uint32, error) {
	var found []uint32
	for first <= last {
		handles, err := t.handles(first)
		if err != nil {
			return nil, fmt.Errorf("list the NV indices: %w", err)
		} else if len(handles) == 0 {
			break
		}
		for _, handle := range handles {
			if uint32(handle) <= last {
				found = append(found, uint32(handle))
			}
			first = max(first, uint32(handle)) + 1
		}
	}
	return found, nil
}

// readNV returns the content of an index, or nothing if it was never written.
func (t *TPM) readNV(index uint32) ([]byte, error) {
	described, err := tpm2.NVReadPublic{NVIndex: tpm2.TPMHandle(index)}.Execute(t.link)
	if err != nil {
		return nil, fmt.Errorf("look at NV index %#x: %w", index, err)
	}
	public, err := described.NVPublic.Contents()
	if err != nil || !public.Attributes.Written {
		return nil, err
	}
	named := tpm2.NamedHandle{Handle: tpm2.TPMHandle(index), Name: described.NVName}
	// The index's own password is tried only where a wrong one cannot lead to a lockout.
	auth := tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: tpm2.PasswordAuth(nil)}
	if public.Attributes.AuthRead && public.Attributes.NoDA {
		auth.Handle, auth.Name = named.Handle, named.Name
	}
	var content []byte
	for offset := 0; offset < int(public.DataSize); offset += nvChunk {
		size := min(nvChunk, int(public.DataSize)-offset)
		read, err := tpm2.NVRead{AuthHandle: auth, NVIndex: named, Size: uint16(size), Offset: uint16(offset)}.Execute(t.link)
		if err != nil {
			return nil, fmt.Errorf("read NV index %#x: %w", index, err)
		}
		content = append(content, read.Data.Buffer...)
	}
	return content, nil
}

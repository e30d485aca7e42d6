package tpm

import (
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"
)

// object is a key that is in the TPM.
type object struct {
	handle tpm2.TPMHandle
	name   tpm2.TPM2BName
	public *tpm2.TPMTPublic
}

func (t *TPM) readObject(handle tpm2.TPMHandle) (object, error) {
	response, err := tpm2.ReadPublic{ObjectHandle: handle}.Execute(t.link)
	if err != nil {
		return object{}, err
	}
	public, err := response.OutPublic.Contents()
	return object{handle, response.Name, public}, err
}

// createPrimary has the TPM derive a key from a hierarchy's seed, and load it.
func (t *TPM) createPrimary(hierarchy tpm2.AuthHandle, template tpm2.TPMTPublic, spare ...tpm2.TPMHandle) (created object, err error) {
	err = t.withRoom(spare, func() error {
		response, err := tpm2.CreatePrimary{PrimaryHandle: hierarchy, InPublic: tpm2.New2B(template)}.Execute(t.link)
		if err != nil {
			return err
		}
		created.handle, created.name = response.ObjectHandle, response.Name
		if created.public, err = response.OutPublic.Contents(); err != nil {
			_ = t.flush(created.handle) // Or else when its slot is needed.
		}
		return err
	})
	return created, err
}

// withRoom runs a command that needs a slot for an object. Without a resource
// manager, objects outlive the process that loaded them. If they fill the TPM,
// withRoom flushes as few as it must, and none of spare.
func (t *TPM) withRoom(spare []tpm2.TPMHandle, command func() error) error {
	err := command()
	if !hasCode(err, tpm2.TPMRCObjectMemory) {
		return err
	}
	handles, listErr := t.leftovers()
	if listErr != nil {
		return fmt.Errorf("list the loaded objects: %w", listErr)
	}
	for _, handle := range handles {
		if hasCode(err, tpm2.TPMRCObjectMemory) && !slices.Contains(spare, handle) {
			_ = t.flush(handle) // Its owner may have been quicker; the next command tells.
			err = command()
		}
	}
	return err
}

// leftovers lists the transient objects, with likely copies of the attestation key first.
func (t *TPM) leftovers() ([]tpm2.TPMHandle, error) {
	handles, err := t.handles(uint32(tpm2.TPMHTTransient) << 24)
	var copies, others []tpm2.TPMHandle
	for _, handle := range handles {
		if o, err := t.readObject(handle); err == nil && o.public.ObjectAttributes == keyTemplate(tpm2.TPMAlgECC).ObjectAttributes {
			copies = append(copies, handle)
		} else {
			others = append(others, handle)
		}
	}
	return append(copies, others...), err
}

// handles lists some handles that are in use, from first on and of its type.
func (t *TPM) handles(first uint32) ([]tpm2.TPMHandle, error) {
	data, err := t.capability(tpm2.TPMCapHandles, first, 64)
	if err != nil {
		return nil, err
	}
	list, err := data.Handles()
	if err != nil {
		return nil, err
	}
	return list.Handle, nil
}

func (t *TPM) flush(handle tpm2.TPMHandle) error {
	_, err := tpm2.FlushContext{FlushHandle: handle}.Execute(t.link)
	return err
}

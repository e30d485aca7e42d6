package tpm

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"unsafe"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/sys/unix"
)

// ExtendSecret extends a PCR of the SHA-256 bank with a random secret, and
// returns the value that this gives a PCR that held before. The process keeps
// no copy of the secret.
//
// The TPM computes the result, apart from the extend. Hashing here would leave
// the secret on a stack, and reading the PCR back would let another program
// put a value of its choice there first.
func (t *TPM) ExtendSecret(pcr int, before [32]byte) (after [32]byte, err error) {
	if _, err := newPCRSet(pcr); err != nil {
		return after, err
	}
	page, err := newSecretPage()
	if err != nil {
		return after, fmt.Errorf("make a secret: %w", err)
	}
	defer page.release()

	hashed, err := t.send(page.hashCommand(before))
	if err == nil && (len(hashed) < 2+sha256.Size || binary.BigEndian.Uint16(hashed) != sha256.Size) {
		err = fmt.Errorf("the TPM answered %.40x, which is no SHA-256 digest", hashed)
	}
	if err != nil {
		return after, fmt.Errorf("hash the secret: %w", err)
	}
	if _, err := t.send(page.extendCommand(pcr)); err != nil {
		return after, t.explainPCR("extend", pcr, err)
	}
	// The kernel keeps a descriptor's last command in a buffer, which this overwrites.
	clear(page)
	_, _ = t.send(page.hashCommand(before)) // The extend holds, whatever comes of it.
	return [32]byte(hashed[2:]), nil
}

// send passes a command on without copying it, and returns what follows the
// header of the response.
func (t *TPM) send(command []byte) ([]byte, error) {
	response, err := t.link.Send(command)
	if err != nil {
		return nil, err
	}
	if code := tpm2.TPMRC(binary.BigEndian.Uint32(response[codeOffset:])); code != tpm2.TPMRCSuccess {
		return nil, code
	}
	return response[headerSize:], nil
}

// secretPage is memory outside Go's heap, with a secret at secretOffset. Only
// the kernel reads or draws the secret. Commands are written around it, since
// even a copy would take it through registers that a signal saves on a stack.
type secretPage []byte

const (
	headerSize   = codeOffset + 4
	secretOffset = 64
	secretEnd    = secretOffset + sha256.Size
)

func newSecretPage() (secretPage, error) {
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, err
	}
	// These keep the page out of swap and core dumps. Where a limit forbids
	// them, a seal is still much better than none.
	_ = unix.Mlock(page)
	_ = unix.Madvise(page, unix.MADV_DONTDUMP)
	for filled := secretOffset; filled < secretEnd; {
		// Both crypto/rand and unix.Getrandom run a generator in this process's memory.
		n, _, errno := unix.Syscall(unix.SYS_GETRANDOM, uintptr(unsafe.Pointer(&page[filled])), uintptr(secretEnd-filled), 0)
		if errno == 0 {
			filled += int(n)
		} else if !errors.Is(errno, unix.EINTR) {
			secretPage(page).release()
			return nil, errno
		}
	}
	return page, nil
}

func (p secretPage) release() {
	clear(p)
	_ = unix.Munmap(p) // It fails only for what is not a mapping.
}

// hashCommand is TPM2_Hash of a PCR's value and the secret.
func (p secretPage) hashCommand(value [32]byte) []byte {
	be := binary.BigEndian
	data := append(be.AppendUint16(nil, 2*sha256.Size), value[:]...)
	rest := be.AppendUint32(be.AppendUint16(nil, uint16(tpm2.TPMAlgSHA256)), uint32(tpm2.TPMRHNull))
	return p.command(tpm2.TPMSTNoSessions, tpm2.TPMCCHash, data, rest)
}

// extendCommand is TPM2_PCR_Extend with the secret.
func (p secretPage) extendCommand(pcr int) []byte {
	be := binary.BigEndian
	session := append(be.AppendUint32(nil, uint32(tpm2.TPMRSPW)), 0, 0, 0, 0, 0) // no nonce, attributes or password
	body := be.AppendUint32(nil, uint32(pcr))
	body = append(be.AppendUint32(body, uint32(len(session))), session...)
	body = be.AppendUint16(be.AppendUint32(body, 1), uint16(tpm2.TPMAlgSHA256)) // a list of one digest
	return p.command(tpm2.TPMSTSessions, tpm2.TPMCCPCRExtend, body, nil)
}

// command returns the part of the page that holds a header, before, the secret and after.
func (p secretPage) command(tag tpm2.TPMST, code tpm2.TPMCC, before, after []byte) []byte {
	command := p[secretOffset-len(before)-headerSize : secretEnd+len(after)]
	binary.BigEndian.PutUint16(command, uint16(tag))
	binary.BigEndian.PutUint32(command[2:], uint32(len(command)))
	binary.BigEndian.PutUint32(command[codeOffset:], uint32(code))
	copy(command[headerSize:], before)
	copy(p[secretEnd:], after)
	return command
}

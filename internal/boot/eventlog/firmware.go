package eventlog

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// From the TCG PC Client Platform Firmware Profile.
const (
	typeNoAction = 0x00000003
	typeHCRTM    = 0x80000010

	specID          = "Spec ID Event03\x00"
	startupLocality = "StartupLocality\x00"
	localityHCRTM   = 4
	algSHA1         = 0x04
	maxAlgorithms   = 16
)

var algorithms = map[uint16]crypto.Hash{algSHA1: crypto.SHA1, 0x0b: crypto.SHA256, 0x0c: crypto.SHA384, 0x0d: crypto.SHA512}

var errCut = errors.New("it is cut off")

// cursor reads little-endian fields. Past the end it gives zeros, and sets short.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) bytes(n uint32) []byte {
	if c.short || uint64(n) > uint64(len(c.rest)) {
		c.short = true
		return nil
	}
	field := c.rest[:n:n]
	c.rest = c.rest[n:]
	return field
}

func (c *cursor) number(size uint32) uint32 {
	var field [4]byte
	copy(field[:], c.bytes(size))
	return binary.LittleEndian.Uint32(field[:])
}

// firmwareReader reads events in the SHA-1 format, until a header gives it the sizes of digests.
type firmwareReader struct {
	cursor
	sizes map[uint16]uint32
}

func (l *Log) readFirmware(data []byte) error {
	if len(data) > MaxSize {
		return errTooLarge
	}
	if len(data) == 0 {
		return nil
	}
	// A log that was copied from the firmware's memory ends in padding.
	padding := max(trailing(data, 0), trailing(data, 0xff))
	if padding == len(data) {
		return errors.New("it holds only padding")
	}
	l.Banks = []crypto.Hash{crypto.SHA1}
	r := firmwareReader{cursor: cursor{rest: data}}
	for n := 0; len(r.rest) > padding; n++ {
		offset := len(data) - len(r.rest)
		e, err := r.event()
		switch {
		case err != nil:
		case n >= MaxEvents:
			err = errTooMany
		case e.Type != typeNoAction:
			l.addFirmware(e)
		case n == 0 && bytes.HasPrefix(e.Data, []byte(specID)):
			l.Banks, err = r.header(e.Data[len(specID):])
		case e.PCR == 0 && len(e.Data) > len(startupLocality) && bytes.HasPrefix(e.Data, []byte(startupLocality)):
			l.Locality = e.Data[len(startupLocality)]
		}
		if err != nil {
			return fmt.Errorf("event %d at offset %d: %w", n, offset, err)
		}
	}
	return nil
}

func trailing(data []byte, b byte) int {
	n := 0
	for n < len(data) && data[len(data)-1-n] == b {
		n++
	}
	return n
}

// addFirmware knows that an H-CRTM, which measures before the TPM starts up, starts PCR 0 from locality 4.
func (l *Log) addFirmware(e Event) {
	if e.PCR == 0 && e.Type == typeHCRTM && l.Locality == 0 {
		l.Locality = localityHCRTM
	}
	l.Firmware = append(l.Firmware, e)
}

func (r *firmwareReader) event() (Event, error) {
	pcr := r.number(4)
	e := Event{PCR: int(pcr), Type: r.number(4), Digests: map[crypto.Hash][]byte{}}
	if pcr >= allPCRs && e.Type != typeNoAction && !r.short {
		return e, fmt.Errorf("there is no PCR %d: the log is damaged, or is not a TCG event log", pcr)
	}
	if r.sizes == nil {
		e.Digests[crypto.SHA1] = r.bytes(uint32(crypto.SHA1.Size()))
	} else if err := r.digests(e.Digests); err != nil {
		return e, err
	}
	e.Data = r.bytes(r.number(4))
	if r.short {
		return e, errCut
	}
	return e, nil
}

func (r *firmwareReader) digests(into map[crypto.Hash][]byte) error {
	count := r.number(4)
	if count > maxAlgorithms {
		return fmt.Errorf("it claims %d digests", count)
	}
	for range count {
		id := uint16(r.number(2))
		size, listed := r.sizes[id]
		bank, known := algorithms[id]
		switch {
		case r.short:
			return errCut
		case !listed && !known:
			return fmt.Errorf("the header does not list its hash algorithm %#x", id)
		case !known:
			r.bytes(size)
		case into[bank] != nil:
			return fmt.Errorf("it has two %v digests", bank)
		default:
			into[bank] = r.bytes(uint32(bank.Size()))
		}
	}
	return nil
}

// header reads what follows the signature of a Spec ID event.
func (r *firmwareReader) header(data []byte) ([]crypto.Hash, error) {
	c := cursor{rest: data}
	c.bytes(8) // platform class, version, size of a UINTN
	count := c.number(4)
	if count == 0 || count > maxAlgorithms {
		return nil, fmt.Errorf("the header lists %d hash algorithms", count)
	}
	r.sizes = map[uint16]uint32{}
	var banks []crypto.Hash
	for range count {
		id, size := uint16(c.number(2)), c.number(2)
		bank, known := algorithms[id]
		switch {
		case c.short:
			return nil, errCut
		case known && int(size) != bank.Size():
			return nil, fmt.Errorf("the header gives %v a size of %d bytes", bank, size)
		case known && !slices.Contains(banks, bank):
			banks = append(banks, bank)
		}
		r.sizes[id] = size
	}
	if banks == nil {
		return nil, errors.New("the header lists none of SHA-1, SHA-256, SHA-384 and SHA-512")
	}
	return banks, nil
}

package eventlog

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// recordStart begins each JSON text of a sequence, by RFC 7464.
const recordStart = 0x1e

var bankNames = map[string]crypto.Hash{"sha1": crypto.SHA1, "sha256": crypto.SHA256, "sha384": crypto.SHA384, "sha512": crypto.SHA512}

type record struct {
	PCR     *int            `json:"pcr"`
	NVIndex json.RawMessage `json:"nv_index,omitempty"`
	Digests []recordDigest  `json:"digests"`
	Content struct {
		String    string `json:"string"`
		EventType string `json:"eventType"`
	} `json:"content"`
}

type recordDigest struct {
	Algorithm string `json:"hashAlg"`
	Digest    string `json:"digest"`
}

// maxRecord keeps a record of millions of empty digests from costing memory.
const maxRecord = 256 << 10

func (l *Log) readSystemd(data []byte) error {
	if len(data) > MaxSize {
		return errTooLarge
	}
	alone := l.Banks == nil
	n, offset := 0, 0
	for text := range bytes.SplitSeq(data, []byte{recordStart}) {
		start := max(offset-1, 0)
		offset += len(text) + 1
		if len(bytes.TrimSpace(text)) == 0 {
			continue
		}
		e, err := readRecord(text)
		if n >= MaxEvents {
			err = errTooMany
		}
		if err != nil {
			return fmt.Errorf("record %d at offset %d: %w", n, start, err)
		}
		n++
		if e == nil {
			continue
		}
		l.Systemd = append(l.Systemd, *e)
		for bank := range e.Digests {
			if alone && !slices.Contains(l.Banks, bank) {
				l.Banks = append(l.Banks, bank)
			}
		}
	}
	return nil
}

// readRecord returns nil for a record that extends an NV index and no PCR.
func readRecord(text []byte) (*Event, error) {
	if len(text) > maxRecord {
		return nil, fmt.Errorf("it is larger than the limit of %d KiB", maxRecord>>10)
	}
	var r record
	if err := json.Unmarshal(text, &r); err != nil {
		return nil, fmt.Errorf("it is not one of systemd's JSON records: %w", err)
	}
	switch {
	case r.PCR == nil && r.NVIndex != nil:
		return nil, nil
	case r.PCR == nil:
		return nil, errors.New("it has neither pcr nor nv_index")
	case *r.PCR < 0 || *r.PCR >= allPCRs:
		return nil, fmt.Errorf("there is no PCR %d", *r.PCR)
	}
	e := &Event{PCR: *r.PCR, Digests: map[crypto.Hash][]byte{}, Data: []byte(r.Content.String), Kind: r.Content.EventType}
	for _, d := range r.Digests {
		bank, known := bankNames[d.Algorithm]
		if !known {
			continue
		}
		digest, err := hex.DecodeString(d.Digest)
		if err != nil || len(digest) != bank.Size() {
			return nil, fmt.Errorf("its %v digest is not %d bytes in hex", bank, bank.Size())
		}
		if e.Digests[bank] != nil {
			return nil, fmt.Errorf("it has two %v digests", bank)
		}
		e.Digests[bank] = digest
	}
	return e, nil
}

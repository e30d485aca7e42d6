package eventlog

import (
	"crypto"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"
)

// Encode writes both logs so that [Parse] gives the same events. Tests forge logs with it.
func (l *Log) Encode() (firmware, systemd []byte) {
	for _, e := range l.Systemd {
		var r record
		r.PCR, r.Content.String, r.Content.EventType = &e.PCR, string(e.Data), e.Kind
		for _, name := range slices.Sorted(maps.Keys(bankNames)) {
			if digest := e.Digests[bankNames[name]]; digest != nil {
				r.Digests = append(r.Digests, recordDigest{name, hex.EncodeToString(digest)})
			}
		}
		text, _ := json.Marshal(r) // strings and numbers cannot fail
		systemd = append(append(append(systemd, recordStart), text...), '\n')
	}
	if len(l.Firmware) == 0 {
		return nil, systemd
	}
	le := binary.LittleEndian
	header := le.AppendUint32(append([]byte(specID), 0, 0, 0, 0, 0, 2, 0, 2), uint32(len(l.Banks)))
	for _, bank := range l.Banks {
		header = le.AppendUint16(le.AppendUint16(header, algorithmID(bank)), uint16(bank.Size()))
	}
	firmware = append(le.AppendUint32(make([]byte, 4), typeNoAction), make([]byte, crypto.SHA1.Size())...)
	firmware = appendSized(firmware, append(header, 0))
	if l.Locality != 0 {
		firmware = appendEvent(firmware, Event{Type: typeNoAction, Data: append([]byte(startupLocality), l.Locality)})
	}
	for _, e := range l.Firmware {
		firmware = appendEvent(firmware, e)
	}
	return firmware, systemd
}

func appendEvent(out []byte, e Event) []byte {
	le := binary.LittleEndian
	out = le.AppendUint32(le.AppendUint32(le.AppendUint32(out, uint32(e.PCR)), e.Type), uint32(len(e.Digests)))
	for _, bank := range slices.Sorted(maps.Keys(e.Digests)) {
		out = append(le.AppendUint16(out, algorithmID(bank)), e.Digests[bank]...)
	}
	return appendSized(out, e.Data)
}

func appendSized(out, data []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(out, uint32(len(data))), data...)
}

func algorithmID(bank crypto.Hash) uint16 {
	for id, b := range algorithms {
		if b == bank {
			return id
		}
	}
	return 0
}

package bootpolicy

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/binary"
	"fmt"
	"strings"
)

// GUIDs as they are stored.
const (
	globalGUID   = "\x61\xdf\xe4\x8b\xca\x93\xd2\x11\xaa\x0d\x00\xe0\x98\x03\x2b\x8c"
	databaseGUID = "\xcb\xb2\x19\xd7\x3a\x3d\x96\x45\xa3\xbc\xda\xd0\x0e\x67\x65\x6f"
	shimGUID     = "\x50\xab\x5d\x60\x46\xe0\x00\x43\xab\xb6\x3d\xd8\x10\xdd\x8b\x23"
	sha256GUID   = "\x26\x16\xc4\xc1\x4c\x50\x92\x40\xac\xa9\x41\xf9\x36\x93\x43\x28"
	guidSize     = 16
)

// keyStores are the variables that hold Secure Boot's keys, with their GUIDs.
var keyStores = map[string]string{"PK": globalGUID, "KEK": globalGUID, "db": databaseGUID, "dbx": databaseGUID}

// variable is a UEFI variable as an event has it.
type variable struct {
	guid, name string
	value      []byte
	verified   bool
}

func (e event) variable() (v variable) {
	const header = guidSize + 16
	if len(e.data) < header {
		return v
	}
	name, value := binary.LittleEndian.Uint64(e.data[guidSize:]), binary.LittleEndian.Uint64(e.data[guidSize+8:])
	if room := uint64(len(e.data) - header); name > room/2 || value > room-2*name {
		return v
	}
	start := header + 2*name
	return variable{
		guid: string(e.data[:guidSize]), name: narrow(e.data[header:start]), value: e.data[start : start+value],
		verified: e.is(e.data) || e.is(e.data[:start+value]), // Some shims log a byte too many.
	}
}

// isVariable needs no data, so a log cannot hide what it finds.
func (e event) isVariable(guid, name, value string) bool {
	data := binary.LittleEndian.AppendUint64([]byte(guid), uint64(len(name)))
	data = binary.LittleEndian.AppendUint64(data, uint64(len(value)))
	return e.is(append(append(data, wide(name)...), value...))
}

// state returns on or off for the event of the variable SecureBoot.
func (e event) state() string {
	switch {
	case e.isVariable(globalGUID, "SecureBoot", "\x01"):
		return on
	case e.isVariable(globalGUID, "SecureBoot", "\x00"), e.isVariable(globalGUID, "SecureBoot", ""):
		return off
	}
	return ""
}

// stopsShim recognises `mokutil --disable-validation`.
func (e event) stopsShim() bool { return e.isVariable(shimGUID, "MokSBState", "\x01") }

// sbatLevel returns the date and serial number of shim's revocations.
func (v variable) sbatLevel() string {
	line, _, _ := bytes.Cut(v.value, []byte("\n"))
	level, ok := strings.CutPrefix(string(line), "sbat,1,")
	if !ok || !v.verified || v.guid != shimGUID || v.name != "SbatLevel" || !isLevel(level) {
		return ""
	}
	return level
}

func isLevel(text string) bool { return len(text) == 10 && strings.Trim(text, "0123456789") == "" }

// signer returns the certificate of an authority event. An owner's GUID may come before it.
func (v variable) signer() []byte {
	for _, skip := range []int{guidSize, 0} {
		var cert asn1.RawValue
		after, err := asn1.Unmarshal(v.value[min(skip, len(v.value)):], &cert)
		if err == nil && cert.Tag == asn1.TagSequence && len(cert.Bytes) > 64 && len(after) <= guidSize {
			return cert.FullBytes
		}
	}
	return nil
}

func certificateName(der []byte) string {
	cert, err := x509.ParseCertificate(der)
	switch {
	case err != nil:
		return ""
	case cert.Subject.CommonName != "":
		return cert.Subject.CommonName
	}
	return cert.Subject.String()
}

// key is a certificate or a digest in a key store.
type key struct{ kind, data string }

// keys reads the signature lists of a key store.
func (v variable) keys() (keys []key, ok bool) {
	const header = guidSize + 12
	for data := v.value; len(data) > 0; {
		if len(data) < header {
			return nil, false
		}
		field := func(i int) uint64 { return uint64(binary.LittleEndian.Uint32(data[guidSize+4*i:])) }
		size, start, each := field(0), header+field(1), field(2)
		if size > uint64(len(data)) || start > size || each <= guidSize || (size-start)%each != 0 {
			return nil, false
		}
		for ; start < size; start += each {
			keys = append(keys, key{string(data[:guidSize]), string(data[start+guidSize : start+each])})
		}
		data = data[size:]
	}
	return keys, true
}

// summary tells what a key store holds.
func (v variable) summary() string {
	keys, ok := v.keys()
	if !ok {
		return "not a list of keys"
	}
	var names []string
	for _, k := range keys[:min(len(keys), 16)] {
		if name := certificateName([]byte(k.data)); name != "" && v.name != "dbx" {
			names = append(names, name)
		}
	}
	switch others := len(keys) - len(names); {
	case len(keys) == 0:
		return "empty"
	case others == 1:
		names = append(names, "1 entry")
	case others > 1:
		names = append(names, fmt.Sprintf("%d entries", others))
	}
	return strings.Join(names, "; ")
}

package bootpolicy

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"example.com/dendro/internal/format/pattern"
)

// keylimeRules are what a reference state says in other terms than a boot policy.
type keylimeRules struct {
	firmware  [][]string // for each build, digests in their order
	keys      map[string]map[string]bool
	mok, mokx []string
	cmdline   *pattern.Set
}

func (k *keylimeRules) allowsLine(text string) bool {
	if k == nil {
		return false
	}
	ok, err := k.cmdline.Match([]byte(text))
	return ok && err == nil
}

// keylimeFirmware wants one build's digests in their order. The state lists
// two types of event only, and a type proves nothing, so others are left open.
func (j *judge) keylimeFirmware() {
	j.limit("Keylime's reference state does not judge option ROMs, GRUB's other commands, or which of the allowed keys signed.")
	events := slices.DeleteFunc(slices.Clone(j.early[0]), event.isSeparator)
	for _, build := range j.keylime.firmware {
		found := 0
		for _, e := range events {
			if found < len(build) && string(e.digest) == build[found] {
				found++
			}
		}
		if found < len(build) {
			continue
		}
		if len(events) > found {
			j.limit(fmt.Sprintf("Keylime's reference state lists %d of the firmware's %d events in PCR 0. The others were not judged.", found, len(events)))
		}
		return
	}
	j.findings = append(j.findings, finding{part: firmware, why: "is not in scrtm_and_bios", echo: !j.boot.Known[0]})
}

// keylimeKeys wants the data of every event, or a log could hide a key store.
func (j *judge) keylimeKeys() {
	passed := map[string]bool{}
	for _, e := range j.early[7] {
		v := e.variable()
		keys, isList := v.keys()
		switch state := e.state(); {
		case j.separates(e):
		case state != "":
			j.state(e, state)
		case e.stopsShim() && j.secureBoot == on:
			j.reject(e, finding{part: secureBoot, why: "is switched off in shim"})
		case !v.verified && !e.is(e.data):
			j.reject(e, finding{part: rest(7), why: "has data that does not match its digest"})
		case v.name == "" || keyStores[v.name] != v.guid:
		case !isList && passed[v.name]: // The entry that signed an image.
		case isList && j.keylime.allowsKeys(v.name, keys):
			passed[v.name] = true
			j.see(e, v.name)
		default:
			j.reject(e, finding{part: v.name, why: "did not match the reference state", note: v.summary(), verified: true})
		}
	}
	j.enforced = enforces(j.early[7])
}

// allowsKeys wants every listed revocation, and no key that is not listed.
func (k *keylimeRules) allowsKeys(store string, keys []key) bool {
	listed := k.keys[store]
	if store != "dbx" {
		return !slices.ContainsFunc(keys, func(have key) bool { return !listed[have.data] })
	}
	revoked := map[string]bool{}
	for _, have := range keys {
		if listed[have.data] && (len(have.data) != sha256.Size || have.kind == sha256GUID) {
			revoked[have.data] = true
		}
	}
	return len(revoked) == len(listed)
}

// keylimeMOK judges shim's allowed keys, which come first, then its revoked ones and its flags.
func (j *judge) keylimeMOK() {
	for i, e := range j.early[14] {
		first := i == 0 && len(j.keylime.mok) > 0
		if slices.Contains(j.keylime.mok, string(e.digest)) ||
			!first && (slices.Contains(j.keylime.mokx, string(e.digest)) || e.isOneOf("\x00", "\x01")) {
			j.see(e, mok)
		} else {
			j.reject(e, finding{part: mok, note: e.label()})
		}
	}
}

package bootpolicy

import (
	"crypto"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
)

// whole judges a PCR by the value that its early events give, since their
// order matters: shim's two lists differ only by their place.
func (j *judge) whole(pcr int, part string) {
	if len(j.early[pcr]) == 0 {
		return
	}
	all := event{pcr: pcr, digest: make([]byte, j.boot.Bank.Size())}
	if pcr == 0 {
		all.digest[len(all.digest)-1] = j.boot.Locality
	}
	var names []string
	for _, e := range j.early[pcr] {
		all.digest = eventlog.Extend(j.boot.Bank, all.digest, e.digest)
		if name := e.label(); name != "" && len(names) < 4 && (pcr != 0 || e.kind == typeVersion) {
			names = append(names, name)
		}
	}
	if !j.listed(all, part) {
		j.reject(all, finding{part: part, note: strings.Join(names, ", ")})
	}
}

func (j *judge) optionROMs() {
	for _, e := range j.early[2] {
		// An announced EFI file may be a driver.
		if !j.separates(e) && !j.listed(e, optionROM, loader, rest(2)) {
			j.reject(e, finding{part: optionROM, note: e.path()})
		}
	}
}

// enforces reports whether PCR 7 says that nothing unsigned could run. Only
// the firmware extends it before the separator.
func enforces(events []event) bool {
	end := slices.IndexFunc(events, event.isSeparator)
	return slices.ContainsFunc(events[:max(end, 0)], func(e event) bool { return e.state() == on }) &&
		!slices.ContainsFunc(events, func(e event) bool { return e.state() == off || e.stopsShim() })
}

// keys judges PCR 7.
func (j *judge) keys() {
	trusted := 0
	for _, e := range j.early[7] {
		v := e.variable()
		switch state, level := e.state(), v.sbatLevel(); {
		case j.separates(e):
		case state != "":
			j.state(e, state)
		case level != "":
			j.sbatLevel(e, level)
		case j.trusts(v):
			trusted++
		case j.listed(e, authority):
			j.untrusted = " by " + shown(signerName(v))
		case !j.listed(e, secureBoot, "PK", "KEK", "db", "dbx", mok, rest(7)):
			j.reject(e, nameVariable(e, v))
		}
	}
	j.enforced = enforces(j.early[7])
	j.signed = j.enforced && trusted > 0 && j.untrusted == "" && j.clean(7) && !j.literal
}

func (j *judge) state(e event, state string) {
	if j.secureBoot == state || j.secureBoot == either {
		j.see(e, secureBoot)
		return
	}
	j.reject(e, finding{part: secureBoot, why: "is " + state, verified: true, learn: func(p *Policy) {
		if p.secureBoot != "" && p.secureBoot != state {
			state = either
		}
		p.secureBoot = state
	}})
}

// sbatLevel passes newer revocations, which come with a new shim.
func (j *judge) sbatLevel(e event, level string) {
	if j.sbat == "" || level < j.sbat {
		j.reject(e, finding{
			part: secureBoot, why: "has revocations for shim that the policy does not allow", note: "SBAT level " + level, verified: true,
			learn: func(p *Policy) {
				if p.sbat == "" || level < p.sbat {
					p.sbat = level
				}
			},
		})
	}
}

func (p *Policy) trusts(v variable) bool {
	cert := v.signer()
	_, ok := p.authorities[string(sum(crypto.SHA256, cert))]
	return ok && cert != nil && v.verified
}

func signerName(v variable) string {
	if name := certificateName(v.signer()); name != "" {
		return name
	}
	return "an entry of " + v.name
}

func nameVariable(e event, v variable) finding {
	f := finding{part: rest(7), note: v.name, verified: v.verified}
	_, isList := v.keys()
	switch {
	case v.name == "" && e.kind != typeAuthority:
		f.note, f.verified = e.label(), e.is(e.data)
	case v.name == "SecureBoot", strings.HasPrefix(v.name, "Sbat"):
		f.part, f.why = secureBoot, "has a setting that is not in the policy"
	case strings.HasPrefix(v.name, "Mok") && len(v.value) < guidSize:
		f.part = mok
	case keyStores[v.name] != "" && (isList || e.kind != typeAuthority):
		f.part, f.note = v.name, v.summary()
	case e.kind == typeAuthority || v.signer() != nil:
		f.part, f.note, f.echo = authority, signerName(v), true
	}
	return f
}

// images judges PCR 4, which has each EFI program that was loaded.
func (j *judge) images() {
	names := j.imageNames()
	done := map[string]bool{} // An image may be measured twice.
	for _, e := range j.early[4] {
		if done[string(e.digest)] {
			continue
		}
		done[string(e.digest)] = true
		switch {
		case j.separates(e), e.isOneOf("Calling EFI Application from Boot Option", "Returning from EFI Application from Boot Option"):
		case j.listed(e, uki, kernel, loader, rest(4)):
		case j.isShipped(e):
			j.vouched++
			j.limit("An EFI program passed because a publisher shipped it, which holds for old versions too.")
		case j.signed:
			j.vouched++
			j.limit("An EFI program passed because Secure Boot ran it under a trusted authority. " +
				"That holds for all that the authority ever signed and that is not revoked, and for programs built into the firmware.")
		default:
			f, ok := names[string(e.digest)]
			if !ok {
				f = finding{part: rest(4), note: e.label(), verified: e.is(e.data)}
			} else if len(j.authorities) > 0 && j.untrusted != "" {
				f.why = "is not in the policy, and something was signed" + j.untrusted + ", which is not a trusted authority"
			}
			j.reject(e, f)
		}
	}
}

// imageNames guesses the part of each image from the log's word.
func (j *judge) imageNames() map[string]finding {
	names := map[string]finding{}
	var last, lastFile string
	for _, e := range j.early[4] {
		if e.kind != typeApplication {
			continue
		}
		last = string(e.digest)
		if names[last].note == "" {
			names[last] = finding{part: loader, note: e.path()}
		}
		if names[last].note != "" {
			lastFile = last
		}
	}
	rename := func(digest, part string) {
		if f, ok := names[digest]; ok {
			f.part = part
			names[digest] = f
		}
	}
	path := strings.ToLower(names[last].note)
	stubRan := slices.ContainsFunc(j.early[9], func(e event) bool { return e.kind == typeTag })
	switch {
	case j.hasSection(".linux") && lastFile != "":
		rename(last, kernel) // Some stubs have the kernel inside measured.
		rename(lastFile, uki)
	case j.hasSection(".linux"):
		rename(last, uki)
	case strings.Contains(path, "linu"), len(names) > 1 && !strings.HasSuffix(path, ".efi"), stubRan && j.script.kernels == 0:
		rename(last, kernel)
	}
	return names
}

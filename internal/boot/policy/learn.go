package bootpolicy

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/boot/image"
)

var (
	errKeylime = errors.New("a reference state of Keylime's is read as it is, and cannot be extended or written; make a boot policy from a good boot")
	errNoBoot  = errors.New("the boot policy has no boot yet; give the log of a good one")
)

// Learn makes the policy pass a boot. It takes the log's word for which part each event is.
func (p *Policy) Learn(b *eventlog.Boot) error {
	if p.choices != nil {
		return errKeylime
	}
	if !slices.Contains(banks, b.Bank) {
		return fmt.Errorf("a boot policy cannot use the bank %v", b.Bank)
	}
	for _, pcr := range p.pcrs {
		if !b.Known[pcr] {
			return fmt.Errorf("PCR %d was not quoted, or the logs do not explain its value", pcr)
		}
	}
	// What is learned about one PCR can change how another is read.
	var j *judge
	for range 4 {
		j = &judge{Policy: p, boot: b, literal: true}
		if j.run(); len(j.findings) == 0 {
			break
		}
		for _, f := range j.findings {
			if f.learn != nil {
				f.learn(p)
			} else {
				p.add(f.part, f.digest, clip(f.note))
			}
		}
	}
	want := j.wanted()
	if len(slices.Concat(want[:]...)) == 0 {
		return errors.New("the log shows no part of a boot")
	}
	if !slices.ContainsFunc(p.shapes, func(s shape) bool { return slices.EqualFunc(s[:], want[:], slices.Equal) }) {
		p.shapes = append(p.shapes, want)
	}
	if faults, _ := p.Judge(b, nil); len(faults) > 0 {
		return fmt.Errorf("no boot policy can describe this boot: %s", faults[0].Detail)
	}
	return nil
}

func clip(note string) string {
	const most = 160
	if note = strings.ToValidUTF8(note, "?"); len(note) > most {
		return strings.ToValidUTF8(note[:most], "") + "..."
	}
	return note
}

// wanted returns the parts that a boot like this one must show. It leaves out what comes and goes on good machines.
func (j *judge) wanted() (want shape) {
	for pcr, seen := range j.seen {
		loaders := 0
		for _, part := range seen {
			switch {
			case part == authority, part == rest(pcr) && slices.Contains([]int{4, 7, 8, 9, 11}, pcr):
			case pcr == 4 && part == kernel && slices.Contains(seen, uki): // It depends on the stub's version.
			case pcr == 9 && part == cmdline && j.script.ran: // It depends on the kernel's version.
			case pcr == 4 && part == loader:
				// A first boot may go through shim's fallback program as well.
				if loaders++; loaders <= 2 && (loaders == 1 || j.script.ran) {
					want[pcr] = append(want[pcr], part)
				}
			case !slices.Contains(want[pcr], part):
				want[pcr] = append(want[pcr], part)
			}
		}
	}
	return want
}

// Allow announces a file, in the banks of the boots that were learned.
func (p *Policy) Allow(f image.File) error {
	if p.choices != nil {
		return errKeylime
	}
	if len(p.shapes) == 0 {
		return errNoBoot
	}
	name := f.Name[strings.LastIndexAny(f.Name, `/\`)+1:]
	chains := slices.ContainsFunc(p.commands, func(t template) bool { return strings.HasPrefix(t.text, "chainloader ") })
	for _, bank := range p.Banks() {
		add := func(part string, digests image.Digests, note string) { p.add(part, digests[bank], clip(note)) }
		switch f.Kind {
		case image.Kernel:
			add(kernel, f.Authenticode, name)
			add(kernel, f.Plain, name)
		case image.Initrd:
			add(initrd, f.Plain, name)
		case image.UKI:
			add(uki, f.Authenticode, name)
			add(kernel, f.Kernel, "the kernel in "+name)
			add(cmdline, f.LoadOptions, f.Cmdline)
			for _, s := range f.Sections {
				add(sectionPart(s.Name), s.Content, "section "+s.Name+" of "+name)
			}
			for _, digests := range f.Initrds {
				add(initrd, digests, "the initrd from "+name)
			}
		case image.Loader, image.Addon:
			add(loader, f.Authenticode, name)
			add(cmdline, f.LoadOptions, f.Cmdline)
		default:
			add(rest(9), f.Plain, name)
		}
		if chains && (f.Kind == image.UKI || f.Kind == image.Loader) {
			add(rest(9), f.Plain, name)
		}
	}
	return nil
}

// TrustAuthority trusts the authority of this name, which signed something in b.
func (p *Policy) TrustAuthority(b *eventlog.Boot, name string) error {
	if p.choices != nil {
		return errKeylime
	}
	if !b.Known[7] || !enforces(eventsOf(b, 7)) {
		return errors.New("this boot does not show that Secure Boot was on, so no authority vouched for it")
	}
	var names []string
	found := false
	for _, cert := range signers(b) {
		have := certificateName(cert)
		if names = append(names, shown(have)); have == name || shown(have) == name {
			p.authorities[string(sum(crypto.SHA256, cert))], found = clip(have), true
		}
	}
	if !found {
		return fmt.Errorf("no authority called %q signed anything in this boot; those that did are %q", name, names)
	}
	return nil
}

// TrustCertificate trusts an authority. It must be the certificate in db or in shim, not one that it issued.
func (p *Policy) TrustCertificate(cert *x509.Certificate) error {
	if p.choices != nil {
		return errKeylime
	}
	p.authorities[string(sum(crypto.SHA256, cert.Raw))] = clip(certificateName(cert.Raw))
	return nil
}

// signers returns the certificates that verified events name as authorities.
func signers(b *eventlog.Boot) (certs [][]byte) {
	seen := map[string]bool{}
	for _, e := range eventsOf(b, 7) {
		v := e.variable()
		if cert := v.signer(); v.verified && !seen[string(cert)] && certificateName(cert) != "" {
			seen[string(cert)] = true
			certs = append(certs, cert)
		}
	}
	return certs
}

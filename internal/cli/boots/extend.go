package boots

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"

	"example.com/dendro/internal/boot/image"
	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// Job is what one command was given.
type Job struct {
	Boots []*Boot
	// Policy is the text of a boot policy, or nil.
	Policy []byte

	// These only serve to extend the policy.
	Files        []image.File
	Authorities  []string
	Certificates []*x509.Certificate
}

// Judge judges each boot by the policy, if there is one.
func (j *Job) Judge() (*report.Boots, error) { return j.judgeBy(j.Policy) }

func (j *Job) judgeBy(text []byte) (_ *report.Boots, err error) {
	var policy *validator.BootPolicy
	if text != nil {
		if policy, err = validator.ParseBootPolicy(text); err != nil {
			return nil, err
		}
	}
	all := &report.Boots{OK: true, Boots: []*report.Boot{}, Faults: []validator.Fault{}, Tamper: []validator.Tamper{}}
	for _, b := range j.Boots {
		r, err := b.Judge(policy)
		if err != nil {
			return nil, err
		}
		all.OK, all.Boots = all.OK && r.OK, append(all.Boots, r)
		all.Faults, all.Tamper = append(all.Faults, r.Faults...), append(all.Tamper, r.Tamper...)
	}
	return all, nil
}

// Extend returns a policy that also passes the job's boots and files, and its verdict on those
// boots. It returns no policy if a boot shows tamper, or would not pass.
func (j *Job) Extend() (policy []byte, _ *report.Boots, _ error) {
	before, err := j.Judge()
	if err != nil || len(before.Tamper) > 0 {
		return nil, before, err
	}
	p := bootpolicy.New()
	if j.Policy != nil {
		if p, err = bootpolicy.Parse(j.Policy); err != nil {
			return nil, nil, err
		}
	}
	for _, b := range before.Boots {
		if err := p.Learn(b.Judged); err != nil {
			return nil, nil, load.Named(string(b.Name), err)
		}
	}
	if err := errors.Join(j.trust(p, before.Boots), j.announce(p)); err != nil {
		return nil, nil, err
	}
	var text bytes.Buffer
	if err := p.Encode(&text); err != nil {
		return nil, nil, err
	}
	// The text is what will be used, so it is the text that must pass the boots.
	after, err := j.judgeBy(text.Bytes())
	if err != nil || !after.OK {
		return nil, after, err
	}
	after.Added = j.additions(before.Faults)
	return text.Bytes(), after, nil
}

// trust takes each name from every boot that has it.
func (j *Job) trust(p *bootpolicy.Policy, boots []*report.Boot) error {
	for _, name := range j.Authorities {
		refusals := []error{}
		for _, b := range boots {
			if err := p.TrustAuthority(b.Judged, name); err != nil {
				refusals = append(refusals, load.Named(string(b.Name), err))
			}
		}
		if len(boots) == 0 {
			return errors.New("--authority needs a boot in which that authority appears; --authority-cert needs none")
		} else if len(refusals) == len(boots) {
			return errors.Join(refusals...)
		}
	}
	for _, c := range j.Certificates {
		if err := p.TrustCertificate(c); err != nil {
			return err
		}
	}
	return nil
}

func (j *Job) announce(p *bootpolicy.Policy) error {
	for _, f := range j.Files {
		err := p.Allow(f)
		if err == nil && f.Padded != nil {
			padded := *f.Padded
			padded.Name += ", padded"
			err = p.Allow(padded)
		}
		if err != nil {
			return load.Named(f.Name, err)
		}
	}
	return nil
}

// additions lists what the person must be sure of: the boots' faults under the old policy, and all else that was given.
func (j *Job) additions(faults []validator.Fault) (added []report.Addition) {
	for _, f := range faults {
		added = append(added, report.Addition{Kind: string(f.Name), Name: f.Detail, Digest: f.Digest})
	}
	for _, f := range j.Files {
		added = append(added, report.Addition{Kind: string(f.Kind), Name: sml.Text(f.Name), Digest: fmt.Sprintf("sha256:%x", f.Plain[crypto.SHA256])})
	}
	for _, name := range j.Authorities {
		added = append(added, report.Addition{Kind: "authority", Name: sml.Text(name)})
	}
	for _, c := range j.Certificates {
		added = append(added, report.Addition{Kind: "authority", Name: sml.Text(c.Subject.String())})
	}
	return added
}

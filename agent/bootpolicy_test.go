package agent

import (
	"bytes"
	"crypto"
	"slices"
	"testing"

	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/validator"
)

// underBootPolicy returns options with a policy that was learnt from uki-a.
func (r *rig) underBootPolicy() validator.Options {
	learnt, file := bootpolicy.New(), new(bytes.Buffer)
	r.must(learnt.Learn(r.bootLog("uki-a").Unchecked(crypto.SHA256)))
	r.must(learnt.Encode(file))
	policy, err := validator.ParseBootPolicy(file.Bytes())
	r.must(err)
	rules, err := validator.NewRules(validator.Wanted{Boot: policy})
	r.must(err)
	return validator.Options{Key: r.key(), Rules: rules}
}

func TestRecordedBootsUnderABootPolicy(t *testing.T) {
	for _, boot := range []string{"uki-b", "uki-separators", "uki-cmdline"} {
		t.Run(boot, func(t *testing.T) {
			r := newUKIRig(t, boot)
			r.start()
			if v := r.want(true, 1, 1); len(v.Limits) > 0 {
				t.Errorf("with no policy, got the limits %q", v.Limits)
			}
			v, err := validator.Attest(t.Context(), r.client, r.underBootPolicy())
			r.must(err)
			named := slices.ContainsFunc(v.Faults, func(f validator.Fault) bool { return f.Name == "boot:cmdline" })
			if bad := boot == "uki-cmdline"; v.OK == bad || named != bad || len(v.Tamper) > 0 {
				t.Errorf("got %+v", v)
			}
		})
	}
}

func TestBootLogsAreSentOnce(t *testing.T) {
	r := newUKIRig(t, "uki-separators")
	r.start()
	o := r.underBootPolicy()
	for round := range 2 {
		before := r.client.Traffic().Received
		v, err := validator.Attest(t.Context(), r.client, o)
		r.must(err)
		if moved := int(r.client.Traffic().Received-before) > len(r.read(r.config.FirmwareLog)); !v.OK || moved != (round == 0) {
			t.Errorf("round %d: got %+v, moved=%v", round, v, moved)
		}
		o.State = v.State
		r.extend(evidencetest.Text(15, "a login"))
	}
}

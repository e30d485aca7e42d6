//go:build linux

package policybuild

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/pattern"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator/policy"
)

func (r *rig) addPolicy(text string) error {
	p, err := policy.Parse([]byte(text), nil)
	check(r.t, err)
	return r.AddPolicy(p)
}

func (r *rig) written() string {
	var out strings.Builder
	check(r.t, r.Write(&out))
	return out.String()
}

func TestPoliciesOfEveryFormAreMerged(t *testing.T) {
	sum := func(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }
	r := newRig(t, Options{})
	for _, text := range []string{
		sum("a") + "  /a b\n" + sum("key") + " %keyring:.ima\n" + strings.Repeat("ab", 16) + "  /md5\n",
		`{"meta": {"version": 3}, "hashes": {"/b": ["` + sum("b") + `", "` + sum("b2") + `"]}, "ima": {"ignored_keyrings": [".evm"]}}`,
		`{"digests": {"/b": ["` + sum("b3") + `"]}, "ima-buf": {"buf": ["` + sum("buf") + `"]}, "excludes": ["/own/", "/var/lib/logrotate/status$", "/var/lib/dendro/dendro-epoch$"], "ima": {"dm_policy": {}}}`,
	} {
		check(t, r.addPolicy(text))
	}
	r.want(policy.Listed, "/a b", "a", "/b", "b", "/b", "b2", "/b", "b3")
	r.want(policy.New, "%keyring:.ima", "key", "/md5", "")
	if want := []string{"/own/", `(?#data)/var/lib/logrotate/status\Z`, `(?#data)/var/lib/dendro/dendro-epoch\Z`}; !slices.Equal(r.Excludes(), want) {
		t.Errorf("got the patterns %q, want %q", r.Excludes(), want)
	}
	for _, want := range []string{"\"keyrings\": {\n    \".ima\": [\"" + sum("key"), "\"ima-buf\": {\n    \"buf\"", `"ignored_keyrings": [".evm"]`} {
		if !strings.Contains(r.written(), want) {
			t.Errorf("%s is not in %s", want, r.written())
		}
	}
	if !strings.Contains(r.warnings, "/md5: left out, since Keylime takes no digest of 128 bits") || !strings.Contains(r.warnings, "dm_policy") {
		t.Errorf("got the warnings %s", r.warnings)
	}
}

func TestKeysOfAPolicyAreKept(t *testing.T) {
	pem, err := os.ReadFile("../../../testdata/ima/odd/ec.pem")
	check(t, err)
	keys, err := policy.ParseKeys(pem)
	check(t, err)
	r, again := newRig(t, Options{}), newRig(t, Options{})
	check(t, r.AddPolicy(new(policy.Policy).WithKeys(slices.Concat(keys, keys)...)))
	check(t, again.addPolicy(r.written()))
	if again.Keys() != 1 || again.written() != r.written() {
		t.Errorf("%s\nbecame %s", r.written(), again.written())
	}
}

func TestPatternsThatCannotBeTakenOver(t *testing.T) {
	for want, excludes := range map[string]string{"is empty": `""`, "by a number": `"/(a)\\2"`} {
		err := newRig(t, Options{Excludes: []string{"/first"}}).addPolicy(`{"digests": {}, "excludes": [` + excludes + `]}`)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	check(t, newRig(t, Options{}).addPolicy(`{"digests": {}, "excludes": ["/b", "/(a)\\3"]}`))
}

func TestProgramsUnderADataPatternAreListed(t *testing.T) {
	root := tree(t, map[string]string{"etc/x": "", "srv/data": "d", "srv/script": "#!", "srv/lib.so": "\x7fELF", "opt/lib.so": "\x7fELF"})
	check(t, os.Chmod(root+"/srv/script", 0o755))
	r := newRig(t, Options{Volatile: true, Excludes: []string{pattern.Data("/srv/"), "/opt/"}})
	check(t, r.AddRoot(t.Context(), root))
	m := et.New(1)
	for _, name := range []sml.Text{"/var/log/ran.log", "/opt/ran"} {
		sum := sha256.Sum256(nil)
		m.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: sum[:], Name: name}.Measurement())
	}
	m.Measure(et.File("/var/log/read.log", ""))
	m.Checkpoint()
	in, err := load.FromEvidence(m.Evidence([]byte{1}))
	check(t, err)
	check(t, r.AddLog(in))
	r.want(policy.Listed, "/srv/script", "#!", "/srv/lib.so", "\x7fELF", "/var/log/ran.log", "")
	r.want(policy.Excluded, "/srv/data", "d", "/opt/lib.so", "\x7fELF", "/opt/ran", "", "/var/log/read.log", "")
}

func recordOf(template string, fields ...string) sml.Measurement {
	r := imalog.Record{PCR: 10, Template: template}
	for _, field := range fields {
		r.Data = append(binary.LittleEndian.AppendUint32(r.Data, uint32(len(field))), field...)
	}
	return sml.AppendIMA(nil, r)
}

func TestRecordsOfOtherTemplates(t *testing.T) {
	r, sum := newRig(t, Options{}), sha256.Sum256(nil)
	check(t, r.AddLog(&load.Input{Log: []sml.Measurement{
		recordOf("ima-cgpath", "sh:init\x00", "/system.slice\x00", "sha256:\x00"+string(sum[:]), "/a\x00"),
		recordOf("n-ng|sig", "/b\x00", ""),
		recordOf("ima-ng", "md5:\x00"+string(sum[:16]), "/c\x00"),
	}}))
	r.want(policy.Listed, "/a", "")
	if want := "/b: left out, since the record has no digest\n/c: left out, since Keylime takes no md5 digest\n"; r.warnings != want {
		t.Errorf("got the warnings %q, want %q", r.warnings, want)
	}
}

// Python joins the patterns as Keylime does.
func TestGeneratedPatternsAreDataAndMatchWholeNames(t *testing.T) {
	r := newRig(t, Options{Volatile: true})
	for _, p := range r.Excludes() {
		if p != pattern.Data(p) || !strings.HasSuffix(p, `\Z`) {
			t.Errorf("%q is no data pattern, or does not end in \\Z", p)
		}
	}
	names := []string{"/var/lib/dendro/dendro-epoch", "/etc/machine-id", "boot_aggregate"}
	for _, name := range names {
		r.want(policy.Excluded, name, "")
		r.want(policy.New, name+"\n", "")
	}
	patterns, err := json.Marshal(r.Excludes())
	check(t, err)
	python := exec.Command("python3", append([]string{"-c", `import json, re, sys
joined = re.compile("(" + ")|(".join(json.load(sys.stdin)) + ")")
print(all(joined.match(n) and not joined.match(n + "\n") for n in sys.argv[1:]))`}, names...)...)
	python.Stdin = bytes.NewReader(patterns)
	if out, err := python.CombinedOutput(); string(out) != "True\n" {
		t.Errorf("Python: %v: %s", err, out)
	}
}

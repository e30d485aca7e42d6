package policy

import (
	"fmt"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

func TestKeyringsInAFlatAllowList(t *testing.T) {
	cert := oddDER("rsa.pem")
	record := item(sml.ClassBuffer, ".ima", string(cert))
	for _, line := range []string{"%x %%keyring:.ima", "%x  %%keyring:.ima\r\n", "%X \t  %%keyring:.ima \n", sum("") + " %%keyring:.ima\n%x\t%%keyring:.ima\n"} {
		j := parse(t, line, record.Digest).NewJudge()
		if err := j.Learn(record, cert); err != nil {
			t.Fatal(err)
		}
		want(t, j, record, nil, cert, Listed)
		wantSigned(t, j, map[string]Outcome{"rsa.sh": SignedByLearntKey})
		want(t, j, item(sml.ClassBuffer, ".evm", string(cert)), nil, cert, New)
		want(t, j, file(".ima", string(cert)), nil, nil, New)
		want(t, j, file("%keyring:.ima", string(cert)), nil, nil, New)
	}
}

func TestAllowListInJSON(t *testing.T) {
	cert := oddDER("rsa.pem")
	rules := fmt.Sprintf(`"hashes": {"/a": [%q]}, "keyrings": {".ima": [%q]}, "ima-buf": {"b": [%[1]q]}, "ima": {"ignored_keyrings": [".evm"]}`,
		sum("1"), sum(string(cert)))
	for _, version := range []string{"1", "2", "3", "4", "5", "5.0", `"5"`} {
		for _, format := range []string{`{"meta": {"version": %s}, %s}`, `{%[2]s, "meta": {"version": %[1]s}}`} {
			j := parse(t, format, version, rules).NewJudge()
			want(t, j, file("/a", "1"), nil, nil, Listed)
			want(t, j, file("/a", "2"), nil, nil, Changed)
			want(t, j, item(sml.ClassBuffer, "b", "1"), nil, []byte("1"), Listed)
			want(t, j, item(sml.ClassBuffer, ".ima", string(cert)), nil, cert, Listed)
			want(t, j, item(sml.ClassBuffer, ".evm", string(cert)), nil, cert, Excluded)
		}
	}
	for _, format := range []string{`{"digests": {}, %s}`, `{%s, "digests": {}}`} {
		want(t, parse(t, format, rules).NewJudge(), file("/a", "1"), nil, nil, New)
	}
}

func TestRewrittenVersion(t *testing.T) {
	for _, version := range []string{"1.0", `"1"`, `"1.0"`, "1e0", "0"} {
		p := parse(t, `{"meta": {"version": %s}, "digests": {"/a": [%q]}}`, version, sum("1"))
		want(t, p.NewJudge(), file("/a", "1"), nil, nil, Listed)
	}
}

func TestKeyUnderSM3(t *testing.T) {
	cert := oddDER("rsa.pem")
	record := sml.Item{Class: sml.ClassBuffer, Algorithm: "sm3", Digest: imalog.Sum("sm3", cert), Name: []byte(".ima")}
	for line, outcome := range map[string]Outcome{"%x %%keyring:.ima": SignedByLearntKey, "%x .ima": New} {
		j := parse(t, line, record.Digest).NewJudge()
		if err := j.Learn(record, cert); err != nil {
			t.Fatal(err)
		}
		want(t, j, record, nil, cert, Listed)
		wantSigned(t, j, map[string]Outcome{"rsa.sh": outcome})
	}
}

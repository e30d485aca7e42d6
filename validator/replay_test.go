package validator_test

import (
	"crypto"
	"fmt"
	"os"
	"testing"

	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

func recorded(t testing.TB, path string) []imalog.Entry {
	t.Helper()
	data, err := os.ReadFile("../testdata/ima/" + path)
	if err != nil {
		t.Fatal(err)
	}
	entries, err := imalog.Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	return entries
}

func TestReplay(t *testing.T) {
	entries := recorded(t, "boot-a/binary_runtime_measurements")
	m := machine()
	m.PCRs[10] = [32]byte{}
	for _, e := range entries[:400] {
		m.Extend(e.Record)
	}
	replay := func(values ...[]byte) string {
		var o validator.ReplayOptions
		for _, value := range values {
			o.Expect = append(o.Expect, validator.Expect{Bank: crypto.SHA256, PCR: 10, Value: value})
		}
		v, err := validator.Replay(entries, o)
		if err != nil {
			return "error"
		}
		summary := fmt.Sprint(v.OK, v.Entries)
		if v.Matched != nil {
			summary += fmt.Sprint(" matched ", *v.Matched)
		}
		for _, x := range v.Tamper {
			summary += " " + string(x.Check)
		}
		return summary
	}
	want := func(got, want string) {
		t.Helper()
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	want(replay(), "true 480")
	want(replay(m.PCRs[10][:]), "true 480 matched 400")
	want(replay(m.PCRs[10][:], make([]byte, 32)), "false 480 matched 0 ima")
	want(replay(make([]byte, 20)), "error")
	entries[450].Data[20] ^= 1
	want(replay(m.PCRs[10][:]), "false 480 matched 400 template_hash")
}

package document

import (
	"encoding/json"
	"strings"
	"testing"
)

type sample struct {
	Label
	Size int `json:"size"`
}

func format() Format { return Format{Name: "sample", Version: 1} }

func TestRoundTrip(t *testing.T) {
	want := sample{format().Label(), 7}
	data, err := json.Marshal(want)
	if err != nil || string(data) != `{"format":"sample","version":1,"size":7}` {
		t.Fatalf("got %s, %v", data, err)
	}
	var got sample
	if err := Parse(data, format(), &got); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for data, want := range map[string]string{
		" \n":                               "the file is empty; want sample",
		"{\n\n!":                            "not sample: line 3",
		`{"format":"sample","version":1`:    "not sample: line 1",
		`{"format":"sample","version":1}{}`: "not sample: line 1",
		`null`:                              `no "format" key`,
		`[]`:                                `no "format" key`,
		`{"format":"\u001b"}`:               `not sample but "\x1b"`,
		`{"format":"sample"}`:               "version 0 does not exist",

		`{"size":"big","format":"sample","version":2}`:          "sample version 2 is newer",
		"{\"format\":\"sample\",\"version\":1,\n\"size\":true}": `line 2: the key "size" cannot hold a bool`,
	} {
		if err := Parse([]byte(data), format(), &sample{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

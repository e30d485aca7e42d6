package document

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

type sample struct {
	Label
	Size int    `json:"size"`
	Data []byte `json:"data,omitempty"`
}

func format() Format { return Format{Name: "sample", Version: 1} }

func TestRoundTrip(t *testing.T) {
	want := sample{format().Label(), 7, nil}
	data, err := json.Marshal(want)
	if err != nil || string(data) != `{"format":"sample","version":1,"size":7}` {
		t.Fatalf("got %s, %v", data, err)
	}
	var got sample
	if err := Parse(data, format(), &got); err != nil || !reflect.DeepEqual(got, want) {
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

		`{"format":"sample","version":"1"}`:                                  `the key "version" cannot hold a string`,
		"$ cat it\n{\"format\":\"sample\",\"version\":1,\n\"data\":\"!\"}$ ": `line 3, at "/data": illegal base64`,
		`{"size":"big","format":"sample","version":2}`:                       "sample version 2 is newer",
		"{\"format\":\"sample\",\"version\":1,\n\"size\":true}":              `line 2: the key "size" cannot hold a bool`,
	} {
		if err := Parse([]byte(data), format(), &sample{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestShapeIsBoundedOutsideStringsOnly(t *testing.T) {
	const start = `{"format":"sample","version":1,"x":`
	for inside, want := range map[string]string{strings.Repeat("[", 64): "nested", "[" + strings.Repeat("0,", 80_000): "elements"} {
		if err := Parse([]byte(start+inside), format(), &sample{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if err := Parse([]byte(start+`["\\","\"`+inside+`"]}`), format(), &sample{}); err != nil {
			t.Errorf("in a string: %v", err)
		}
	}
}

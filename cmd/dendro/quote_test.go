package main

import (
	"io"
	"strings"
	"testing"
)

func TestAReplyCannotSteerATerminal(t *testing.T) {
	const reply = "{\"a\": \"\\\\\x1b[2J\u009b\x9b\r\"}\n"
	var shown strings.Builder
	n, err := io.WriteString(printable{&shown}, reply)
	if want := "{\"a\": \"\\\\\ufffd[2J\ufffd\ufffd\ufffd\"}\n"; shown.String() != want || n != len(reply) || err != nil {
		t.Errorf("got %q, %d, %v; want %q", &shown, n, err, want)
	}
}

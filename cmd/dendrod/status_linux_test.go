package main

import (
	"testing"

	"example.com/dendro/sml"
)

func TestStatusLineLeadsWithTrouble(t *testing.T) {
	got := statusLine(sml.Status{Epoch: 2, Assurance: sml.Sealed, Measurements: 7, ExecMode: "lsm", Trouble: "busy\nMAINPID=1"})
	if want := `Trouble: busy\x0aMAINPID=1. Epoch 2 is sealed; measurements: 7, notices: 0, exec: lsm`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

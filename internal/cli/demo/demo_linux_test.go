package demo

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/draw"
	"example.com/dendro/internal/testkit/demotest"
	"example.com/dendro/validator"
)

func TestHonestEvidencePassesAndAlteredFails(t *testing.T) {
	demotest.Isolate(t)
	r, err := Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if err := r.Check(); err != nil {
		t.Fatalf("%v\n%+v\n%+v", err, r.Honest, r.Altered)
	}
	exact := validator.Range{Start: r.Change.Index, End: r.Change.Index + 1}
	if !slices.ContainsFunc(r.Altered.Tamper, func(t validator.Tamper) bool { return t.Range != nil && *t.Range == exact }) {
		t.Errorf("measurement %d is not singled out: %+v", r.Change.Index, r.Altered.Tamper)
	}
	if f := r.Forest; len(f.Registers) != 2 || f.Registers[0].State != draw.Full || len(f.Registers[1].Chain) == 0 {
		t.Errorf("want two full trees and a chain:\n%s", f)
	}

	for name, wrong := range map[string]Result{
		"both pass":      {Honest: r.Honest, Altered: r.Honest},
		"both fail":      {Honest: r.Altered, Altered: r.Altered},
		"a record short": {Honest: r.Honest, Altered: r.Altered, Records: r.Records + 1},
	} {
		if wrong.Check() == nil {
			t.Errorf("%s: Check found nothing wrong", name)
		}
	}
}

func TestInterruptedDemoLeavesNothing(t *testing.T) {
	demotest.Isolate(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want context.Canceled", err)
	}
}

func TestMissingSwtpmSaysWhatToInstall(t *testing.T) {
	demotest.Isolate(t)
	t.Setenv("PATH", "")
	if _, err := Run(t.Context()); err == nil || !strings.Contains(err.Error(), "install swtpm") {
		t.Errorf("got %v", err)
	}
}

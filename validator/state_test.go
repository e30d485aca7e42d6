package validator_test

import (
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/validator"
)

// remembering returns options with the state of m as it is now, read from its file.
func remembering(t *testing.T, m *et.Machine, o validator.Options) validator.Options {
	t.Helper()
	data, err := audit(t, evidence(m), o).State.MarshalJSON()
	if err == nil {
		o.State, err = validator.ParseState(data)
	}
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestState(t *testing.T) {
	reboot := func(resets uint32) func(*et.Machine) {
		return func(m *et.Machine) { *m = *machine(); m.Resets = resets; m.Wipe() }
	}
	for name, c := range map[string]struct {
		act     func(*et.Machine)
		refusal string
	}{
		"unchanged":                  {func(*et.Machine) {}, ""},
		"grown":                      {func(m *et.Machine) { m.Measure(et.File("/new", "")); m.Checkpoint() }, ""},
		"slept":                      {sleep, ""},
		"rebooted":                   {reboot(6), ""},
		"wiped":                      {(*et.Machine).Wipe, "does not continue"},
		"replayed with another seal": {func(m *et.Machine) { m.Wipe(); m.Seal(2); m.Checkpoint() }, "does not continue"},
		"rolled back":                {reboot(4), "went back"},
	} {
		t.Run(name, func(t *testing.T) {
			m := machine()
			reboot(5)(m)
			m.Seal(1)
			o := remembering(t, m, options(m))
			c.act(m)
			if v := audit(t, evidence(m), o); c.refusal == "" {
				wantGood(t, v, "")
			} else {
				wantOnly(t, v, validator.CheckHistory, c.refusal)
			}
		})
	}
}

func TestStateOfAnotherMachine(t *testing.T) {
	m, other := machine(), et.New(2)
	o := remembering(t, m, options(m))
	other.Checkpoint()
	o.Key = other.Key.Public()
	if _, err := validator.Audit(evidence(other), o); err == nil {
		t.Error("judged")
	}
}

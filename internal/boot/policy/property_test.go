package bootpolicy

import (
	"bytes"
	"flag"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"example.com/dendro/internal/boot/eventlog"
)

type badBoot struct {
	name      string
	policy    *Policy
	bad, good *eventlog.Log
	lacks     bool // it is bad for what it lacks, which whoever runs can add
}

func badBoots(t testing.TB) (all []badBoot) {
	all = []badBoot{{name: "uki-cmdline", policy: learned(t, bootOf(t, "uki-a")), bad: logOf(t, "uki-cmdline"), good: logOf(t, "uki-a")}}
	grub, uki := bootOf(t, "ovmf/grub"), bootOf(t, "ovmf/uki")
	for _, set := range []struct {
		name     string
		variants []variant
		policies []*Policy
	}{
		{"ovmf/grub", grubVariants, []*Policy{learned(t, grub), trusting(t, grub), parsed(t, refStateOf(t, nil))}},
		{"ovmf/uki", ukiVariants, []*Policy{learned(t, uki), trusting(t, uki)}},
	} {
		for _, c := range set.variants {
			for _, p := range set.policies {
				bad := logOf(t, set.name, c.changes...)
				if faults, _ := p.Judge(bad.Unchecked(bank), nil); len(faults) > 0 {
					all = append(all, badBoot{set.name + ": " + c.name, p, bad, logOf(t, set.name), faults[0].Missing})
				}
			}
		}
	}
	return all
}

// tie gives forged logs the standing that a validator would, against a TPM that saw the real ones.
func tie(forged, actual *eventlog.Log) *eventlog.Boot {
	b := forged.Unchecked(bank)
	b.Pinned = actual.Unchecked(bank).Pinned
	got, want := forged.Replay(bank, true), actual.Replay(bank, true)
	for pcr := range b.Known {
		b.Known[pcr] = bytes.Equal(got[pcr], want[pcr])
	}
	return b
}

func clone(l *eventlog.Log) *eventlog.Log {
	c := *l
	c.Firmware, c.Systemd = slices.Clone(l.Firmware), slices.Clone(l.Systemd)
	return &c
}

func forge(t *rapid.T, l *eventlog.Log, pool []eventlog.Event) {
	from, to := &l.Firmware, &l.Systemd
	if len(l.Systemd) > 0 && rapid.IntRange(0, 3).Draw(t, "log") == 0 {
		from, to = to, from
	}
	place := func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "place") }
	i := len(*from) - 1 - place(len(*from)) // The end matters most.
	e, like := &(*from)[i], pool[place(len(pool))]
	switch rapid.IntRange(0, 7).Draw(t, "edit") {
	case 0:
		e.Data = like.Data
	case 1:
		e.Data = e.Data[:place(len(e.Data)+1)]
	case 2:
		e.Type, e.Kind = like.Type, like.Kind
	case 3:
		_, text, _ := bytes.Cut(e.Data, []byte(": "))
		e.Data = append([]byte(rapid.SampledFrom([]string{"grub_cmd: ", "kernel_cmdline: "}).Draw(t, "prefix")), text...)
	case 4:
		other := &(*from)[place(len(*from))]
		*e, *other = *other, *e
	case 5:
		*from = slices.Delete(*from, i, i+1)
	case 6:
		*to = slices.Insert(*to, place(len(*to)+1), *e)
		*from = slices.Delete(*from, i, i+1)
	case 7:
		*from = append(*from, like)
	}
}

func TestNoEditTurnsBadIntoGood(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "13", "rapid.checks": "600"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			must(t, flag.Set(name, value))
		}
	}
	all := badBoots(t)
	rapid.Check(t, func(t *rapid.T) {
		c := all[int(rapid.Uint16().Draw(t, "boot"))%len(all)]
		pool := slices.Concat(c.good.Firmware, c.good.Systemd)
		// Root extends the PCRs too, and not only the logs.
		actual := clone(c.bad)
		for n := rapid.IntRange(0, 3).Draw(t, "extends"); n > 0 && !c.lacks; n-- {
			actual.Systemd = append(actual.Systemd, pool[len(pool)-1-rapid.IntRange(0, len(pool)-1).Draw(t, "event")])
		}
		forged := clone(actual)
		for range rapid.IntRange(1, 4).Draw(t, "edits") {
			forge(t, forged, pool)
		}
		if faults, _ := c.policy.Judge(tie(forged, actual), nil); len(faults) == 0 {
			t.Fatalf("%s passes", c.name)
		}
	})
}

// These edits leave the PCRs as they are, so only the policy stands in their way.
func TestNoRelabellingTurnsBadIntoGood(t *testing.T) {
	for _, c := range badBoots(t) {
		for _, edit := range []func(*eventlog.Event){
			func(e *eventlog.Event) { e.Type = typeTag },
			func(e *eventlog.Event) { e.Data = nil },
			func(e *eventlog.Event) { e.Data = []byte("/boot/grub/grub.cfg") },
		} {
			for _, pcr := range []int{4, 7, 8, 9, 11} {
				forged := clone(c.bad)
				for i := range forged.Firmware {
					if forged.Firmware[i].PCR == pcr {
						edit(&forged.Firmware[i])
					}
				}
				if faults, _ := c.policy.Judge(forged.Unchecked(bank), nil); len(faults) == 0 {
					t.Errorf("%s passes with other labels in PCR %d", c.name, pcr)
				}
			}
		}
	}
}

// A bad kernel chooses the boot aggregate, so it can put a whole good boot behind its own.
func TestABadKernelCannotPlayAGoodBoot(t *testing.T) {
	good := logOf(t, "ovmf/grub", secureBootOff, replaced(4, ""), replaced(4, ""))
	p := learned(t, good.Unchecked(bank))
	at := find(good, 9, "vmlinuz")
	for i := find(good, 9, "debian/grub.cfg"); i <= at; i++ {
		bad := clone(good)
		bad.Firmware = slices.Insert(bad.Firmware, i, measured(9, "code", "/grub/grubenv"))
		expect(t, p, bad.Unchecked(bank), "pcr9")
	}
}

func BenchmarkJudgeAFullLog(b *testing.B) {
	p, l := learned(b, bootOf(b, "ovmf/grub")), logOf(b, "ovmf/grub")
	for i := range eventlog.MaxEvents / 2 {
		text := strconv.Itoa(i)
		l.Firmware = append(l.Firmware, grubCommand("x "+text), measured(9, text, stubInitrd))
	}
	boot := l.Unchecked(bank)
	for b.Loop() {
		p.Judge(boot, nil)
	}
}

func FuzzJudge(f *testing.F) {
	policies := []*Policy{trusting(f, bootOf(f, "ovmf/grub")), trusting(f, bootOf(f, "ovmf/uki")), parsed(f, refStateOf(f, nil))}
	for _, name := range []string{"ovmf/grub", "ovmf/uki"} {
		firmware, systemd := logsOf(f, name)
		f.Add(firmware, systemd)
	}
	f.Fuzz(func(t *testing.T, firmware, systemd []byte) {
		l, err := eventlog.Parse(firmware, systemd)
		if err != nil {
			return
		}
		b := l.Unchecked(bank)
		Describe(b)
		for _, p := range policies {
			p.Judge(b, nil)
		}
		if p := New(); p.Learn(b) == nil {
			expect(t, stored(t, p), b, "")
		}
	})
}

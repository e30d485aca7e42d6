package validator_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

func TestTamperIsNarrowed(t *testing.T) {
	stranger := sml.AppendIMA(nil, et.File("/stranger", ""))
	spoil := func(e *sml.Evidence, level int, n uint64) { e.Tree[32*treebuilder.NodeIndex(level, n)] ^= 1 }
	for _, c := range []struct {
		name  string
		alter func(*sml.Evidence)
		want  []string
	}{
		{"changed", func(e *sml.Evidence) { e.Measurements[7] = stranger }, []string{"7-8 altered"}},
		{"three changed", func(e *sml.Evidence) {
			for _, i := range []int{7, 8, 40} {
				e.Measurements[i][20] ^= 1
			}
		}, []string{"7-9 altered", "40-41 altered"}},
		{"dropped", func(e *sml.Evidence) { e.Measurements = slices.Delete(e.Measurements, 7, 9) }, []string{"7-9 dropped"}},
		{"last dropped", func(e *sml.Evidence) { e.Measurements = e.Measurements[:40] }, []string{"40-41 dropped"}},
		{"added", func(e *sml.Evidence) { e.Measurements = slices.Insert(e.Measurements, 7, stranger) }, []string{"7-8 added"}},
		{"doubled", func(e *sml.Evidence) { e.Measurements = slices.Insert(e.Measurements, 7, e.Measurements[3]) }, []string{"7-8 added"}},
		{"added last", func(e *sml.Evidence) { e.Measurements = append(e.Measurements, stranger) }, []string{"41-42 added"}},
		{"moved", func(e *sml.Evidence) {
			e.Measurements[7], e.Measurements[8] = e.Measurements[8], e.Measurements[7]
		}, []string{"7-9 out of order"}},
		{"changed with its leaf", func(e *sml.Evidence) { e.Measurements[13] = stranger; spoil(e, 0, 13) }, []string{"12-14 subtree"}},
		{"changed with three nodes", func(e *sml.Evidence) {
			e.Measurements[27] = stranger
			spoil(e, 0, 27)
			spoil(e, 1, 13)
			spoil(e, 2, 6)
		}, []string{"24-32 subtree"}},
		{"changed, and no tree", func(e *sml.Evidence) { e.Measurements[27], e.Tree = stranger, nil }, []string{"21-41 subtree"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := machine()
			e := evidence(m)
			c.alter(e)
			v := audit(t, e, options(m))
			got := slices.DeleteFunc(v.Tamper, func(x validator.Tamper) bool { return x.Check != validator.CheckLogTree })
			if v.OK || !slices.EqualFunc(got, c.want, func(x validator.Tamper, want string) bool {
				span, word, _ := strings.Cut(want, " ")
				return fmt.Sprintf("%d-%d", x.Range.Start, x.Range.End) == span && strings.Contains(x.Detail, word)
			}) {
				t.Errorf("got ok=%v, want tamper %q", v.OK, c.want)
				for _, x := range got {
					t.Log(*x.Range, x.Detail)
				}
			}
		})
	}
}

func TestTheRestIsStillJudged(t *testing.T) {
	m := machine()
	m.Append(sml.Notice{Code: sml.NoticeResumed, Text: "authentic"}.Measurement())
	m.Checkpoint()
	e := evidence(m)
	e.Measurements[5] = sml.Notice{Code: sml.NoticeResumed, Text: "forged"}.Measurement()
	if v := audit(t, e, options(m)); v.OK || len(v.Notices) != 1 || v.Notices[0].Text != "authentic" {
		t.Errorf("got %+v", v)
	}
}

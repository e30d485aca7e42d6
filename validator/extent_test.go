package validator_test

import (
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func TestEmptyLogMustHaveTheEmptyRoot(t *testing.T) {
	m := et.Bare(1)
	checkpoint := m.Now()
	checkpoint.LogRoot[0] ^= 1
	m.Do(sml.Step{Checkpoint: checkpoint})
	wantOnly(t, audit(t, evidence(m), options(m)), validator.CheckLogTree, "not those that were quoted")
}

func TestFullLogDoesNotExcuseItsPCR(t *testing.T) {
	m := machine()
	m.Append(sml.Notice{Code: sml.NoticeFull}.Measurement())
	m.Append(sml.Notice{Code: sml.NoticeResumed}.Measurement())
	m.Checkpoint()
	m.Extend(et.File("/unlogged", ""))
	wantOnly(t, audit(t, evidence(m), options(m)), validator.CheckIMA, "past the end of the log")
}

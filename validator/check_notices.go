package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/sml"
)

// tally counts what a log holds.
type tally struct {
	violations uint64
	executions Executions
	notices    []Notice
	// judgeable says that the log holds something that rules can judge.
	judgeable bool
	// aggregates counts the items that are named as a boot aggregate. Only fast mode does.
	aggregates int
}

func (t *tally) add(item sml.Item) {
	switch item.Class {
	case sml.ClassViolation:
		t.violations++
	case sml.ClassNotice:
		notice, _ := sml.Measurement(item.Name).Notice() // Item has decoded it.
		t.notices = append(t.notices, Notice{Code: sml.Text(notice.Code), Text: notice.Text})
	}
	t.judgeable = t.judgeable || isJudgeable(item)
}

// isJudgeable reports whether an item shows that files are measured. The boot
// aggregate, an anchor and most notices are written even if none is.
func isJudgeable(item sml.Item) bool {
	if item.Class == sml.ClassNotice {
		notice, _ := sml.Measurement(item.Name).Notice()
		return notice.Code == sml.NoticeUnhashed
	}
	return !isBootAggregate(item) && !namesAnchor(item.Name)
}

func namesAnchor(name []byte) bool { return bytes.HasSuffix(name, []byte("/"+sml.AnchorFile)) }

// checkBreaks is the first part of check 14. It wants a "foreign" notice for each
// epoch that no sleep explains. Without it, root could clear the registers, begin
// a new epoch and put any history before that.
func checkBreaks(breaks int, notices []Notice) findings {
	for _, n := range notices {
		if n.Code == sml.Text(sml.NoticeForeign) {
			breaks--
		}
	}
	if breaks > 0 {
		return failure(CheckForest, "the registers were reset while the machine was awake, and the log has no notice of it")
	}
	return findings{}
}

// checkNotices is the second part of check 14, and marks the notices that fail
// the verdict. By default only those pass that an honest machine writes in ordinary
// use. Without it, an attacker could flood the agent until it lost an event.
func checkNotices(notices []Notice, o Options) []Notice {
	ordinary := []sml.NoticeCode{sml.NoticeResumed, sml.NoticeUnwatched, sml.NoticeUnhashed, sml.NoticeWeak}
	marked := make([]Notice, len(notices))
	for i, n := range notices {
		code := sml.NoticeCode(n.Code)
		n.Fails = !slices.Contains(o.AllowNotices, code) && (o.Strict || !slices.Contains(ordinary, code))
		marked[i] = n
	}
	return marked
}

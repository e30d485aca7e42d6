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
	// sighted says that the log holds something that rules can judge.
	sighted bool
}

func (t *tally) add(item sml.Item) {
	switch item.Class {
	case sml.ClassViolation:
		t.violations++
	case sml.ClassNotice:
		notice, _ := sml.Measurement(item.Name).Notice() // Item has decoded it.
		t.notices = append(t.notices, Notice{Code: sml.Text(notice.Code), Text: notice.Text})
	}
	t.sighted = t.sighted || isSighting(item)
}

// isSighting tells what was seen on the machine from what the kernel and the
// agent write in any case.
func isSighting(item sml.Item) bool {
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
// the verdict. By default those pass that honest machines write in the course of
// things. Without it, an attacker could flood the agent until it lost an event.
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

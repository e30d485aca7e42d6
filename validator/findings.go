package validator

import (
	"fmt"
	"slices"

	"example.com/dendro/sml"
)

// maxTamper bounds the list of tamper. One entry already fails the verdict.
const maxTamper = 100

func (v *Verdict) tamper(check Check, format string, args ...any) {
	if len(v.Tamper) < maxTamper {
		v.Tamper = append(v.Tamper, Tamper{Check: check, Detail: fmt.Sprintf(format, args...)})
	}
}

func (v *Verdict) tamperAt(check Check, start, end uint64, detail string) {
	if len(v.Tamper) < maxTamper {
		v.Tamper = append(v.Tamper, Tamper{Check: check, Detail: detail, Range: &Range{Start: start, End: end}})
	}
}

func (v *Verdict) limit(format string, args ...any) {
	v.Limits = append(v.Limits, fmt.Sprintf(format, args...))
}

func (v *Verdict) conclude() {
	v.OK = len(v.Tamper) == 0 && len(v.Faults) == 0 && v.Required == "" && !slices.ContainsFunc(v.Notices, func(n Notice) bool { return n.Fails })
}

// count notes a violation or a notice.
func (v *Verdict) count(item sml.Item, o Options) {
	switch item.Class {
	case sml.ClassViolation:
		v.Violations++
	case sml.ClassNotice:
		notice, _ := sml.Measurement(item.Name).Notice() // Item has decoded it.
		v.Notices = append(v.Notices, Notice{sml.Text(notice.Code), notice.Text, o.fails(notice.Code)})
	}
}

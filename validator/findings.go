package validator

import "fmt"

// maxTamper bounds the list of tamper. One entry already fails the verdict.
const maxTamper = 100

// findings is what a check returns: the tamper that it found, and the limits
// that say what it could not establish.
type findings struct {
	tamper []Tamper
	limits []string
}

// failure returns the findings of a check that failed for one reason.
func failure(check Check, format string, args ...any) (f findings) {
	f.fail(check, format, args...)
	return f
}

// caveat returns the findings of a check that passed with one limit.
func caveat(format string, args ...any) (f findings) {
	f.limit(format, args...)
	return f
}

func (f *findings) failed() bool { return len(f.tamper) > 0 }

func (f *findings) fail(check Check, format string, args ...any) {
	f.add(findings{tamper: []Tamper{{Check: check, Detail: fmt.Sprintf(format, args...)}}})
}

// failAt blames the measurements from start up to end.
func (f *findings) failAt(check Check, start, end uint64, detail string) {
	if len(f.tamper) < maxTamper {
		f.tamper = append(f.tamper, Tamper{Check: check, Detail: detail, Range: &Range{Start: start, End: end}})
	}
}

func (f *findings) limit(format string, args ...any) {
	f.limits = append(f.limits, fmt.Sprintf(format, args...))
}

func (f *findings) add(other findings) {
	f.tamper = append(f.tamper, other.tamper[:min(len(other.tamper), maxTamper-len(f.tamper))]...)
	f.limits = append(f.limits, other.limits...)
}

package report

import (
	"fmt"
	"io"
)

// page lays out a report: a headline, labelled rows, then lists.
type page struct {
	w io.Writer
	Style
}

func (p page) row(label, format string, args ...any) {
	fmt.Fprintf(p.w, "  %-15s %s\n", label, fmt.Sprintf(format, args...))
}

// list prints a heading and a line for each element, or nothing if there are none.
func list[T any](p page, heading string, elements []T, line func(T) string) {
	if len(elements) == 0 {
		return
	}
	fmt.Fprintf(p.w, "\n%s\n", heading)
	for _, e := range elements {
		fmt.Fprintf(p.w, "  %s\n", line(e))
	}
}

// Count returns "1 fault" or "2 faults".
func Count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

package policybuild

import (
	"cmp"
	"fmt"
	"io"
	"strings"
)

const barWidth = 30

// Bar draws progress on one line of a terminal.
type Bar struct {
	Terminal io.Writer
	// Verb says what is being done; "hashing" by default.
	Verb string
	// shown is the line that is on the screen, and step the thousandth that it shows.
	shown string
	step  int64
}

// Update redraws the bar if it has moved.
func (b *Bar) Update(done, total int64) {
	step := 1000 * done / max(total, 1)
	if b.shown != "" && step == b.step {
		return
	}
	line := fmt.Sprintf("%s [%-*s] %3d%% of %d MiB", cmp.Or(b.Verb, "hashing"), barWidth, strings.Repeat("#", int(step*barWidth/1000)), step/10, total>>20)
	if line != b.shown {
		fmt.Fprintf(b.Terminal, "\r%-*s", len(b.shown), line)
	}
	b.shown, b.step = line, step
}

// Clear takes the bar off the screen, until the next Update.
func (b *Bar) Clear() {
	if b.shown != "" {
		fmt.Fprintf(b.Terminal, "\r%*s\r", len(b.shown), "")
		b.shown = ""
	}
}

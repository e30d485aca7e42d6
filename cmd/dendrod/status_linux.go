package main

import (
	"fmt"

	"example.com/dendro/sml"
)

// statusLine is what `systemctl status` shows. It is one line, because Text
// escapes what it holds.
func statusLine(s sml.Status) string {
	line := fmt.Sprintf("Epoch %d is %s; measurements: %d, notices: %d, exec: %s", s.Epoch, s.Assurance, s.Measurements, s.Notices, s.ExecMode)
	if s.Trouble != "" {
		return fmt.Sprintf("Trouble: %v. %s", s.Trouble, line)
	} else if s.AssuranceReason != "" {
		return fmt.Sprintf("%s (%v)", line, s.AssuranceReason)
	}
	return line
}

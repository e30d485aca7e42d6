package watch

import (
	"slices"
	"time"

	"example.com/dendro/validator"
)

// sealTime is how long a host may take to seal and anchor its log after a reboot.
// By default the agent seals within a minute of its start.
const sealTime = 90 * time.Second

// settling reports whether a verdict is to be set aside, because its host has just
// rebooted and lacks nothing but its level. Such a verdict does not count as a sign
// of life either, so a host that keeps rebooting or dialling becomes silent.
func (h *host) settling(v *validator.Verdict) bool {
	if h.state == nil || v.State == nil || v.State.SameBoot(h.state) || !lacksOnlyItsLevel(v) {
		h.settledBy = time.Time{}
		return false
	}
	if h.settledBy.IsZero() {
		h.settledBy = h.started.Add(min(sealTime, h.w.Interval*3/2))
	}
	return h.started.Before(h.settledBy)
}

func lacksOnlyItsLevel(v *validator.Verdict) bool {
	fails := func(n validator.Notice) bool { return n.Fails }
	return (v.Required != "" || v.FellFrom != "") &&
		len(v.Faults)+len(v.Tamper) == 0 && !v.Blind && !slices.ContainsFunc(v.Notices, fails)
}

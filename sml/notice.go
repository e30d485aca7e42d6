package sml

import "errors"

// NoticeCode says what a notice is about.
type NoticeCode string

// The codes that the agent writes.
const (
	// NoticeResumed: the machine slept, which cleared the registers.
	NoticeResumed NoticeCode = "resumed"
	// NoticeForeign: another program reset or extended a register.
	NoticeForeign NoticeCode = "foreign"
	// NoticeUnreadable: the agent could not follow the IMA log any further.
	NoticeUnreadable NoticeCode = "unreadable"
	// NoticeUnwatched: the hooks were detached, so any exec events were missed.
	NoticeUnwatched NoticeCode = "unwatched"
	// NoticeFull: the log has no room for more measurements.
	NoticeFull NoticeCode = "full"
	// NoticeLost: exec events were lost.
	NoticeLost NoticeCode = "lost"
	// NoticeUnhashed: a file ran and could not be hashed. The text is its name.
	NoticeUnhashed NoticeCode = "unhashed"
	// NoticeWeak: executions are measured by the fallback, or not at all.
	NoticeWeak NoticeCode = "weak"
)

// Notice is the agent's own record of something that weakens the log.
type Notice struct {
	Code NoticeCode
	Text Text
}

// Measurement encodes the notice.
func (n Notice) Measurement() Measurement {
	return append(appendCounted([]byte{byte(KindNotice)}, n.Code), n.Text...)
}

// Notice decodes a measurement of KindNotice.
func (m Measurement) Notice() (Notice, error) {
	if m.Kind() == KindNotice {
		if code, text, ok := cutCounted(m[1:]); ok {
			return Notice{NoticeCode(code), Text(text)}, nil
		}
	}
	return Notice{}, errors.New("not a well-formed notice")
}

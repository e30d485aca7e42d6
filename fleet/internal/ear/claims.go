package ear

import (
	"slices"
	"time"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/version"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const (
	profile = "tag:ietf.org,2026:rats/ear#04"
	// lifetime is the longest that a token is valid.
	lifetime = time.Minute
)

// The tiers of draft-ietf-rats-ar4si.
const (
	none            = "none"
	affirming       = "affirming"
	warning         = "warning"
	contraindicated = "contraindicated"
)

// The values of a vector, from the same draft.
const (
	recognizedInstance     = 2
	unrecognizedRuntime    = 33
	contraindicatedRuntime = 96
	validationFailed       = 99
)

type claims struct {
	Profile  string               `json:"eat_profile"`
	Issued   int64                `json:"iat"`
	Expires  int64                `json:"exp"`
	Subject  string               `json:"sub"`
	Nonce    string               `json:"eat_nonce,omitempty"`
	Verifier verifier             `json:"ear_verifier_id"`
	Status   string               `json:"ear_status"`
	Submods  map[string]appraisal `json:"submods"`
}

type verifier struct {
	Developer string `json:"developer"`
	Build     string `json:"build"`
}

type appraisal struct {
	Status  string  `json:"ear_status"`
	Vector  vector  `json:"ear_trustworthiness_vector,omitzero"`
	Details details `json:"ear_verifier_claims"`
}

// vector never affirms executables. That would say that all which was loaded
// since the boot is approved, and a verdict covers only what was measured.
type vector struct {
	Identity    int `json:"instance-identity,omitempty"`
	Executables int `json:"executables,omitempty"`
}

type details struct {
	State     store.State   `json:"state"`
	Group     string        `json:"group,omitempty"`
	Checked   int64         `json:"checked,omitempty"`
	Assurance sml.Assurance `json:"assurance,omitempty"`
	// FilesJudged is false without rules, and without a fresh verdict.
	FilesJudged bool `json:"files_judged"`
	// Key lets a relying party tell that it talks to this host and not to a namesake.
	Key string `json:"key"`
}

func claimsOf(h store.Host, now time.Time, fresh time.Duration) claims {
	expires := now.Add(min(lifetime, max(fresh, time.Second))).Unix()
	// A verdict from the future has no known age: the clock was set back.
	if stale := h.Checked.Add(fresh).Unix(); stale <= now.Unix() || h.Checked.After(now.Add(store.MaxAhead)) {
		h.State = store.Silent
	} else if h.State != store.Silent {
		expires = min(expires, stale)
	}
	a := appraise(h)
	return claims{
		Profile: profile, Issued: now.Unix(), Expires: expires, Subject: h.Name,
		Verifier: verifier{Developer: "dendro", Build: "dendro-fleet " + version.String()},
		Status:   a.Status, Submods: map[string]appraisal{"dendro": a},
	}
}

func appraise(h store.Host) appraisal {
	a := appraisal{Status: none, Details: details{State: h.State, Group: h.Group, Key: string(h.Key)}}
	if !h.Checked.IsZero() {
		a.Details.Checked = h.Checked.Unix()
	}
	if h.Moved && h.State == store.Good {
		return a // The rules of its present group have not passed it.
	}
	switch {
	case h.State == store.Bad, h.Failed():
		// Going silent does not improve a bad host's result.
		a.Status = contraindicated
	case h.State == store.Good && h.IntegrityOnly:
		a.Status = warning
	case h.State == store.Good:
		a.Status = affirming
	}
	if h.State == store.Good || h.State == store.Bad {
		a.Vector = vectorOf(h)
		if len(h.Tamper) == 0 {
			a.Details.Assurance, a.Details.FilesJudged = h.Assurance, !h.IntegrityOnly
		}
	}
	return a
}

func vectorOf(h store.Host) vector {
	switch {
	case len(h.Tamper) > 0:
		return vector{Executables: validationFailed}
	case slices.ContainsFunc(h.Faults, func(f validator.Fault) bool { return f.Reason == validator.ReasonRevoked }):
		return vector{Executables: contraindicatedRuntime}
	case slices.ContainsFunc(h.Faults, func(f validator.Fault) bool { return f.Reason != validator.ReasonMissing }):
		return vector{Executables: unrecognizedRuntime}
	case h.State == store.Good:
		// This value also says "not known to be compromised", so no bad host has it.
		return vector{Identity: recognizedInstance}
	}
	return vector{}
}

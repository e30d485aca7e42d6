package report

import (
	"fmt"
	"io"

	"example.com/dendro/agent/client"
	"example.com/dendro/validator"
)

// Attested is a verdict with what it cost.
type Attested struct {
	*validator.Verdict
	Traffic client.Traffic `json:"traffic"`
}

// Attestation prints the verdict on one machine.
func Attestation(w io.Writer, a *Attested, style Style) {
	verdict(page{w, style}, a.Verdict, fmt.Sprintf("%d bytes in %s", a.Traffic.Sent+a.Traffic.Received, Count(int(a.Traffic.RoundTrips), "round trip")))
}

package watch

import (
	"crypto/x509"
	"errors"
	"fmt"
	"path"
	"slices"
)

// Admission is the rule by which a host that asks to join is added at once: its
// name matches one of Names, and its TPM is certified by one of CAs.
type Admission struct {
	// Names are patterns as in path.Match.
	Names []string
	CAs   []*x509.Certificate
	// Group is the one that such a host joins.
	Group string
}

// Validate returns an error if the rule is incomplete or has a bad pattern.
func (a Admission) Validate() error {
	if (len(a.Names) == 0) != (len(a.CAs) == 0) {
		return errors.New("a rule that admits hosts needs both a pattern of names and the CA of a TPM maker")
	}
	for _, pattern := range a.Names {
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("the pattern of names %q: %w", pattern, err)
		}
	}
	return nil
}

func (a Admission) covers(name string) bool {
	return slices.ContainsFunc(a.Names, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // Validate has seen the pattern.
		return matches
	})
}

//go:build !unix

package fleet

import "context"

// reserve has no lock to take on this system.
func reserve(context.Context, string) (release func(), err error) { return func() {}, nil }

// Package demo runs the real service with a few real agents. Each has a private
// swtpm in the place of a TPM, and a recorded boot in the place of a kernel.
package demo

import (
	"context"
	"io"
	"time"
)

// Config says how to run the demo.
type Config struct {
	// Serve runs the service until ctx ends, and calls ready with its URL.
	Serve func(ctx context.Context, files Files, ready func(url string)) error
	// StrayAfter is how long all hosts stay good.
	StrayAfter time.Duration
	// Out gets the story, as it happens.
	Out io.Writer
}

// Files are the paths that the service is to use. It makes the first two.
type Files struct{ Database, Token, Reference string }

//go:build !linux

package demo

import (
	"context"
	"errors"
)

// Run fails, as the agent is for Linux alone.
func Run(context.Context, Config) error {
	return errors.New("the demo needs Linux, because it runs the agent")
}

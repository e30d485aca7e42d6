//go:build !linux

package demo

import (
	"context"
	"errors"
)

func (*Result) measure(context.Context) error {
	return errors.New("the demo needs Linux, because it runs the agent; `dendro verify` and `dendro replay` work here")
}

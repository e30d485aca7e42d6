//go:build !linux

package doctor

import (
	"context"
	"errors"
)

// Examine fails, because there is no daemon for this system.
func Examine(context.Context, Options) (Report, error) {
	return Report{}, errors.New("doctor checks the machine that dendrod runs on, which must be Linux; try `ssh host dendro doctor`")
}

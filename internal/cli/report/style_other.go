//go:build !windows

package report

import "os"

func showsColour(*os.File) bool { return true }

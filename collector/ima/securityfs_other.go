//go:build !linux

package ima

import "os"

func onSecurityFS(*os.File) bool { return false }

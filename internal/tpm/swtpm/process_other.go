//go:build !linux

package swtpm

import "syscall"

// processAttributes asks for nothing: only Linux can end a child with its parent.
func processAttributes() *syscall.SysProcAttr { return nil }

package swtpm

import "syscall"

// processAttributes ties swtpm's life to ours, and keeps the terminal's Ctrl-C
// from ending it before its users have finished.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

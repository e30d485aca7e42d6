//go:build unix

package client

import (
	"os"
	"os/exec"
	"syscall"
)

// shell gives the command a session of its own. In a mere process group, a
// prompt on the terminal would stop it without a word.
func shell(command string) *exec.Cmd {
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// kill ends the process group, which may have ended already.
func kill(p *os.Process) { _ = syscall.Kill(-p.Pid, syscall.SIGKILL) }

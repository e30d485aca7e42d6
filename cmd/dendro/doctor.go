package main

import "example.com/dendro/internal/cli/doctor"

type doctorCmd struct {
	Config string `placeholder:"FILE" help:"Read the daemon's settings from this file (default: /etc/dendro/dendro.toml, if it exists)."`
	RunDir string `placeholder:"DIR" help:"Look for the daemon in this folder, and not in the one that the settings name."`
	Root   string `default:"/" placeholder:"DIR" help:"Look for sys, proc and etc in this folder, as from a container. Paths in the settings stay as they are."`
	jsonFlag
}

func (*doctorCmd) Help() string {
	return `Checks the settings, the TPM, its registers, the IMA policy, BPF LSM, other users of the
registers, and the daemon. It changes nothing itself. Run it as root.

The exit code is 1 if a check fails or cannot be made. A warning leaves it at 0.

Examples:

	sudo dendro doctor
	sudo dendro doctor --json | jq '.findings[] | select(.result != "ok")'`
}

func (cmd *doctorCmd) Run(c *console) error {
	r, err := doctor.Examine(c.ctx, doctor.Options{Config: cmd.Config, RunDir: cmd.RunDir, Root: cmd.Root})
	if err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, r, r.OK, doctor.Print)
}

package main

import "example.com/dendro/internal/cli/doctor"

type doctorCmd struct {
	Config string `placeholder:"FILE" help:"The daemon's settings (default: /etc/dendro/dendro.toml, if it exists)."`
	RunDir string `placeholder:"DIR" help:"The daemon's run folder, if it is not the one in the settings."`
	Root   string `default:"/" placeholder:"DIR" help:"Find sys, proc and etc here, as in a container. Paths in the settings stay as they are."`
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

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"example.com/dendro/internal/cli/boots"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
)

// This machine's logs.
const (
	ownFirmwareLog = "/sys/kernel/security/tpm0/binary_bios_measurements"
	ownSystemdLog  = "/run/log/systemd/tpm2-measure.log"
	ownIMALog      = "/sys/kernel/security/ima/binary_runtime_measurements"
)

type bootCmd struct {
	Inputs []string `arg:"" optional:"" name:"input" sep:"none" help:"A firmware's event log or evidence, or - for stdin. With -o, also a kernel, initrd, UKI, EFI file or .deb. The default is this machine's logs."`

	SystemdLog []string      `sep:"none" placeholder:"FILE" group:"boot" help:"Go on with systemd's event log. Give it once for each firmware log, in their order."`
	IMALog     []string      `name:"ima-log" sep:"none" placeholder:"FILE" group:"boot" help:"Fail unless the boot aggregate in this IMA log fits the boot. Give it once for each firmware log."`
	Expect     []expectation `sep:"none" placeholder:"BANK:PCR=HEX" group:"boot" help:"Fail unless the logs lead to this PCR value. May be repeated."`

	BootPolicy    string   `placeholder:"FILE" group:"allow" help:"Judge by this boot policy or Keylime reference state. With -o, extend it."`
	Authority     []string `sep:"none" placeholder:"NAME" group:"allow" help:"With -o, trust whatever this Secure Boot authority signed. Give a name that dendro boot shows. May be repeated."`
	AuthorityCert []string `sep:"none" placeholder:"FILE" group:"allow" help:"The same for an authority's certificate (PEM or DER). May be repeated."`
	GrubFile      []string `sep:"none" placeholder:"FILE" group:"allow" help:"With -o, accept another file that GRUB reads, such as a module or a font. May be repeated."`

	Output   string `short:"o" placeholder:"POLICY" group:"output" help:"Write a boot policy that accepts all the inputs to this file, or - for stdout."`
	jsonFlag `group:"output"`
}

func (*bootCmd) Help() string {
	return `Replays the event logs of a boot, and shows Secure Boot and its keys, the firmware, each loader, the
kernel, the initrd and the command line. It needs no daemon, and checks no signature: to prove a boot,
give --boot-policy to dendro verify or dendro attest.

With -o, it writes a policy that accepts the boots and the files that you give, besides all that
--boot-policy accepts. It writes nothing if a boot shows tamper.

Examples:

	sudo dendro boot
	dendro boot binary_bios_measurements --systemd-log tpm2-measure.log --boot-policy boot.toml
	dendro boot web1.json web2.json -o boot.toml
	dendro boot --boot-policy boot.toml linux-image.deb initrd.img -o boot.toml
	dendro boot web1.json --authority 'Debian Secure Boot CA' -o boot.toml`
}

func (cmd *bootCmd) Validate() error {
	if cmd.Output == "" && len(cmd.Authority)+len(cmd.AuthorityCert)+len(cmd.GrubFile) > 0 {
		return errors.New("--authority, --authority-cert and --grub-file go into a policy, so they need -o")
	} else if cmd.Output == "-" && cmd.JSON {
		return errors.New("with --json, -o needs a file")
	}
	return nil
}

func (cmd *bootCmd) Run(c *console) error {
	job, err := cmd.job(c)
	if err != nil {
		return err
	}
	if cmd.Output == "" {
		result, err := job.Judge()
		if err != nil {
			return err
		}
		return cmd.print(c, result)
	}
	policy, result, err := job.Extend()
	if err != nil {
		return err
	} else if policy == nil {
		return c.besides(cmd.print(c, result), errors.New("no policy was written, since a boot shows tamper or could not pass it"))
	} else if err := c.writeBytes(cmd.Output, policy); err != nil {
		return err
	}
	return cmd.print(c, result)
}

func (cmd *bootCmd) print(c *console, result *report.Boots) error {
	if cmd.Output == "-" {
		c = &console{ctx: c.ctx, stdout: c.stderr, stderr: c.stderr}
	}
	if cmd.JSON && len(result.Boots) == 1 {
		result.Boots[0].Added = result.Added
		return printVerdict(c, true, result.Boots[0], result.OK, nil)
	}
	return printVerdict(c, cmd.JSON, result, result.OK, report.TellBoots)
}

// job reads all that the command line names.
func (cmd *bootCmd) job(c *console) (job *boots.Job, err error) {
	job = &boots.Job{Authorities: cmd.Authority}
	if len(cmd.Inputs)+len(cmd.AuthorityCert)+len(cmd.GrubFile) == 0 {
		if err := cmd.useOwnLogs(); err != nil {
			return nil, err
		}
	}
	if cmd.BootPolicy != "" {
		job.Policy, err = parseInput(c, cmd.BootPolicy, input.BootPolicy, func(text []byte) ([]byte, error) {
			_, err := validator.ParseBootPolicy(text)
			return text, err
		})
		if err != nil {
			return nil, err
		}
	}
	certificates, err := parseInputs(c, cmd.AuthorityCert, input.Certificate, validator.ParseCAs)
	if err != nil {
		return nil, err
	}
	job.Certificates = slices.Concat(certificates...)
	for i, path := range slices.Concat(cmd.Inputs, cmd.GrubFile) {
		if err := cmd.read(c, job, path, i >= len(cmd.Inputs) || path != "-" && boots.IsFile(path)); err != nil {
			return nil, err
		}
	}
	if len(job.Boots) == 0 && job.Policy == nil {
		return nil, errors.New("files alone make no policy: give a good boot too, or the --boot-policy to extend")
	}
	return job, cmd.addOtherLogs(c, job.Boots)
}

func (cmd *bootCmd) read(c *console, job *boots.Job, path string, isFile bool) error {
	if !isFile {
		b, err := parseInput(c, path, boots.Kinds, boots.Parse)
		if err == nil {
			b.Name, job.Boots = path, append(job.Boots, b)
		}
		return err
	} else if cmd.Output == "" {
		return fileError(path, errors.New("this is a boot file or a package, not an event log; with --boot-policy and -o, it is added to a policy"))
	}
	files, err := boots.ReadFile(path)
	job.Files = append(job.Files, files...)
	return fileError(path, err)
}

// addOtherLogs gives each boot what the flags say of it.
func (cmd *bootCmd) addOtherLogs(c *console, all []*boots.Boot) error {
	bare := slices.DeleteFunc(slices.Clone(all), func(b *boots.Boot) bool { return b.FromEvidence })
	for _, flag := range []struct {
		name  string
		paths []string
		kind  input.Kind
		add   func(*boots.Boot, []byte) (*boots.Boot, error)
	}{
		{"--systemd-log", cmd.SystemdLog, input.SystemdLog, (*boots.Boot).AddSystemd},
		{"--ima-log", cmd.IMALog, input.IMALog, (*boots.Boot).AddIMA},
	} {
		if len(flag.paths) > 0 && len(flag.paths) != len(bare) {
			return fmt.Errorf("give %s once for each firmware log (%d), in their order; evidence has its own", flag.name, len(bare))
		}
		for i, path := range flag.paths {
			if _, err := parseInput(c, path, flag.kind, func(data []byte) (*boots.Boot, error) { return flag.add(bare[i], data) }); err != nil {
				return err
			}
		}
	}
	if len(cmd.Expect) > 0 && len(all) != 1 {
		return errors.New("--expect is about one boot, so give exactly one")
	}
	for _, e := range cmd.Expect {
		all[0].Expect = append(all[0].Expect, validator.Expect(e))
	}
	return nil
}

// useOwnLogs names those of this machine's logs that exist.
func (cmd *bootCmd) useOwnLogs() error {
	file, err := os.Open(ownFirmwareLog)
	if errors.Is(err, fs.ErrPermission) {
		return errors.New("only root may read this machine's logs: run `sudo dendro boot`")
	} else if err != nil {
		return fmt.Errorf("this machine has no firmware log (%w); name a log or evidence", err)
	}
	cmd.Inputs = []string{ownFirmwareLog}
	for path, flag := range map[string]*[]string{ownSystemdLog: &cmd.SystemdLog, ownIMALog: &cmd.IMALog} {
		if _, err := os.Stat(path); len(*flag) == 0 && !errors.Is(err, fs.ErrNotExist) {
			*flag = []string{path}
		}
	}
	return file.Close()
}

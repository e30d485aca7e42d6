package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/dendro/internal/cli/page"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// verdictFlags are embedded by each command that judges a quote.
type verdictFlags struct {
	ruleFlags
	Fast        bool             `group:"speed" help:"Judge only the set of measured files, not the whole log, and skip the parts that are known to be good. This trusts the agent more."`
	BootPolicy  string           `placeholder:"FILE" group:"demand" help:"Fail unless this boot policy, from dendro boot, or this Keylime reference state accepts the machine's boot."`
	State       string           `placeholder:"FILE" group:"demand" help:"Remember the machine in this file, and fail if its history does not continue what was seen before."`
	Require     string           `enum:"open,sealed,anchored" default:"open" placeholder:"LEVEL" group:"demand" help:"Fail if the assurance is below this level. From the weakest up, the levels are open, sealed and anchored."`
	Anchor      int              `placeholder:"N" group:"demand" help:"Expect the anchor in this PCR. Give it if the daemon's anchor setting is a PCR."`
	Strict      bool             `group:"demand" help:"Fail on every notice from the agent, even one about a restart or a suspend."`
	AllowNotice []sml.NoticeCode `placeholder:"CODE" group:"demand" help:"Do not fail on notices that have this code. May be repeated."`
	IgnorePCR   []int            `name:"ignore-pcr" placeholder:"N" group:"demand" help:"Do not compare this PCR with the IMA log, because other software extends it too. Naming one of 0 to 9 skips the check of the boot aggregate."`
	HTML        string           `name:"html" placeholder:"FILE" group:"output" help:"Also write the verdict to this file as a web page."`
	jsonFlag    `group:"output"`
}

func (f *verdictFlags) Validate() error {
	if f.HTML == "-" {
		return errors.New("--html needs a file, since the verdict goes to stdout")
	}
	for _, pcr := range f.IgnorePCR {
		if pcr < 0 || pcr >= sml.NumPCRs {
			return fmt.Errorf("--ignore-pcr: there is no PCR %d: want 0 to %d", pcr, sml.NumPCRs-1)
		}
	}
	return nil
}

// rules adds the boot policy to the rules for files.
func (f *verdictFlags) rules(c *console) (_ *validator.Rules, done func(), err error) {
	var boot *validator.BootPolicy
	if f.BootPolicy != "" {
		if boot, err = parseInput(c, f.BootPolicy, input.BootPolicy, validator.ParseBootPolicy); err != nil {
			return nil, func() {}, err
		}
	}
	return f.rulesWith(c, boot)
}

// options reads the machine's key and state.
func (f *verdictFlags) options(c *console, key string, rules *validator.Rules) (o validator.Options, err error) {
	o = validator.Options{
		Rules: rules, Fast: f.Fast, Outline: f.HTML != "", Require: sml.Assurance(f.Require),
		AnchorPCR: f.Anchor, Strict: f.Strict, AllowNotices: f.AllowNotice, IgnorePCRs: f.IgnorePCR,
	}
	if o.Key, err = parseInput(c, key, input.PublicKey, validator.ParseKey); err == nil {
		o.State, err = loadState(f.State)
	}
	return o, err
}

// keep writes the state and the page, each whatever became of the other. The
// caller prints the verdict also after an error.
func (f *verdictFlags) keep(c *console, verdict *validator.Verdict) error {
	var stateErr, pageErr error
	if err := saveState(c, f.State, verdict); err != nil {
		stateErr = fmt.Errorf("the state was not saved: %w", err)
	}
	if f.HTML == "" {
		return stateErr
	}
	if err := c.writeOutput(f.HTML, func(w io.Writer) error { return page.Write(w, verdict) }); err != nil {
		pageErr = fmt.Errorf("the page was not saved: %w", err)
	}
	return errors.Join(stateErr, pageErr)
}

// loadState returns nil if no file is named, or it does not exist yet.
func loadState(path string) (*validator.State, error) {
	switch path {
	case "":
		return nil, nil
	case "-":
		return nil, errors.New("--state needs a file, which is read and then written")
	}
	data, err := input.ReadFile(path, input.State)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, fileError(path, err)
	}
	state, err := validator.ParseState(data)
	return state, fileError(path, err)
}

func saveState(c *console, path string, verdict *validator.Verdict) error {
	if path == "" || verdict.State == nil {
		return nil
	}
	data, err := verdict.State.MarshalJSON()
	if err != nil {
		return err
	}
	return c.writeBytes(path, append(data, '\n'))
}

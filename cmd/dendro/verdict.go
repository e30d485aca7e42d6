package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/dendro/internal/cli/page"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
)

// verdictFlags are embedded by each command that judges a quote.
type verdictFlags struct {
	ruleFlags
	Approve []digestFlag `sep:"none" placeholder:"DIGEST" group:"accept" help:"Accept a file with this digest that would be a fault, unless it is revoked. The verdict lists it. May be repeated."`
	Fast    bool         `group:"speed" help:"Judge only the set of measured files, not the whole log, and skip the parts that are known to be good. This trusts the agent more."`
	ruleflags.Boot
	State string `placeholder:"FILE" group:"demand" help:"Remember the machine in this file, and fail if its history does not continue what was seen before."`
	ruleflags.Demands
	HTML     string `name:"html" placeholder:"FILE" group:"output" help:"Also write the verdict to this file as a web page."`
	jsonFlag `group:"output"`
}

func (f *verdictFlags) Validate() error {
	if f.HTML == "-" {
		return errors.New("--html needs a file, since the verdict goes to stdout")
	}
	return f.Check()
}

// rules adds the boot policy to the rules for files.
func (f *verdictFlags) rules(c *console) (_ *validator.Rules, done func(), err error) {
	boot, err := f.Read(ruleSource{c})
	if err != nil {
		return nil, func() {}, err
	}
	return f.Rules(ruleSource{c}, boot, f.KnownGood)
}

// options reads the machine's key and state.
func (f *verdictFlags) options(c *console, key string, rules *validator.Rules) (o validator.Options, err error) {
	o = f.Options(rules)
	o.Fast, o.Outline = f.Fast, f.HTML != ""
	for _, digest := range f.Approve {
		o.Approved = append(o.Approved, string(digest))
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

package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// trustFlags say how much a quote must establish.
type trustFlags struct {
	Require     string           `enum:"open,sealed,anchored" default:"open" placeholder:"LEVEL" help:"Fail below this assurance: open, sealed or anchored."`
	Anchor      int              `placeholder:"N" help:"The PCR that the agent anchors in, if it does not use IMA for that."`
	Strict      bool             `help:"Fail on any notice, also on those of a restart or a suspend."`
	AllowNotice []sml.NoticeCode `placeholder:"CODE" help:"Do not fail on notices with this code."`
	IgnorePCR   []int            `name:"ignore-pcr" placeholder:"N" help:"Do not compare this PCR with the IMA log, because others extend it too. One of 0-9 skips the boot aggregate."`
}

func (f *trustFlags) Validate() error {
	for _, pcr := range f.IgnorePCR {
		if pcr < 0 || pcr >= sml.NumPCRs {
			return fmt.Errorf("--ignore-pcr: there is no PCR %d: want 0 to %d", pcr, sml.NumPCRs-1)
		}
	}
	return nil
}

func (f *trustFlags) options() validator.Options {
	return validator.Options{Require: sml.Assurance(f.Require), AnchorPCR: f.Anchor, Strict: f.Strict, AllowNotices: f.AllowNotice, IgnorePCRs: f.IgnorePCR}
}

// loadState returns nil if no file is named, or it does not exist yet.
func loadState(path string) (*validator.State, error) {
	switch path {
	case "":
		return nil, nil
	case "-":
		return nil, errors.New("--state needs a file, which is read and then written")
	}
	data, err := os.ReadFile(path)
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
	return c.writeOutput(path, func(w io.Writer) error {
		data, err := verdict.State.MarshalJSON()
		if err == nil {
			_, err = w.Write(append(data, '\n'))
		}
		return err
	})
}

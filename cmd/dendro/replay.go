package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

type replayCmd struct {
	Log    string        `arg:"" name:"ima-log" help:"An IMA log, binary or ASCII, or - for stdin."`
	Expect []expectation `sep:"none" placeholder:"BANK:PCR=HEX" help:"Fail unless the log leads to this PCR value. May be repeated."`
	ruleFlags
	jsonFlag `group:"output"`
}

func (*replayCmd) Help() string {
	return `Checks that a kernel's IMA log agrees with its own hashes, and with the PCR values that you expect.
The kernel logs a record before it extends the PCR, so a value may match only the start of the log.

A file passes if a catalog, a reference, a policy, a certificate or an endorsement accepts it. If you
give none of these, dendro checks only that the log is intact, and merely counts IMA's violations.

Examples:

	dendro replay /sys/kernel/security/ima/binary_runtime_measurements
	dendro replay ima.log --policy policy.json --cert vendor.der
	dendro replay ima.log --expect sha256:10=$(cat /sys/class/tpm/tpm0/pcr-sha256/10)`
}

func (cmd *replayCmd) Run(c *console) error {
	saveMemory()
	rules, done, err := cmd.rules(c)
	defer func() {
		if c.ctx.Err() == nil { // After an interrupt the replay reads the rules until the process ends.
			done()
		}
	}()
	if err != nil {
		return err
	}
	options := validator.ReplayOptions{Rules: rules}
	for _, e := range cmd.Expect {
		options.Expect = append(options.Expect, validator.Expect(e))
	}
	r, err := readInput(c, cmd.Log, func(file *input.File) (replayed, error) { return replayFile(file, options) })
	if err := cmp.Or(err, r.err); err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, r.verdict, r.verdict.OK, report.Replay)
}

// replayed is a verdict, or an error that is not the log's.
type replayed struct {
	verdict *validator.ReplayVerdict
	err     error
}

// replayFile holds the log in memory only if it cannot be read as a stream.
func replayFile(file *input.File, options validator.ReplayOptions) (r replayed, _ error) {
	if r.verdict, r.err = validator.ReplayFile(file, options); r.err == nil {
		return r, nil
	} else if !errors.Is(r.err, imalog.ErrNotBinary) {
		if _, ofLog := validator.ReplayFile(file, validator.ReplayOptions{}); !errors.Is(ofLog, imalog.ErrNotBinary) {
			return r, ofLog
		}
		return r, nil
	}
	data, err := file.All(input.IMALog)
	if err != nil {
		return r, err
	}
	entries, err := imalog.Parse(data)
	if err == nil {
		r.verdict, r.err = validator.Replay(entries, options)
	}
	return r, err
}

// expectation is a value of --expect.
type expectation validator.Expect

// UnmarshalText parses BANK:PCR=HEX.
func (e *expectation) UnmarshalText(text []byte) error {
	register, digits, hasValue := strings.Cut(string(text), "=")
	name, index, hasPCR := strings.Cut(register, ":")
	if !hasValue || !hasPCR {
		return fmt.Errorf("%.80q is not BANK:PCR=HEX, such as sha256:10=HEX", text)
	}
	bank, known := imalog.Algorithm(strings.ToLower(name))
	if !known {
		return fmt.Errorf("unknown bank %.80q: want sha1, sha256, sha384 or sha512", name)
	}
	pcr, err := strconv.ParseUint(index, 10, 32)
	if err != nil || pcr >= sml.NumPCRs {
		return fmt.Errorf("there is no PCR %.80q: want 0 to %d", index, sml.NumPCRs-1)
	}
	var value sml.Hex
	if err := value.UnmarshalText([]byte(digits)); err != nil {
		return err
	}
	if len(value) != bank.Size() {
		return fmt.Errorf("a %s value has %d hex digits, not %d", name, 2*bank.Size(), 2*len(value))
	}
	*e = expectation{Bank: bank, PCR: uint32(pcr), Value: value}
	return nil
}

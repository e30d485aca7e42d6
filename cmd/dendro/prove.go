package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

// The flags that state a claim are pointers, so that an unset shell variable
// is an error and not the lack of a claim.
type proveCmd struct {
	Evidence string `arg:"" optional:"" help:"The file from dendro quote, or - for stdin. Without it, the daemon is asked."`

	Digest *provenDigest `xor:"subject" placeholder:"[ALG:]HEX" group:"claim" help:"Prove that a file with this digest was measured (default algorithm: sha256)."`
	File   *string       `xor:"subject" placeholder:"PATH" group:"claim" help:"Do as --digest does, with the SHA-256 digest of this file."`
	Node   *prefixFlag   `xor:"subject" placeholder:"HEX/BITS" group:"claim" help:"Prove the hash of this node of the inventory, the tree of all measured files. The root is /0."`
	Range  *provenRange  `xor:"subject" placeholder:"A:B" group:"claim" help:"Prove the hash of the subtree of the log that holds measurements A to B-1."`
	Absent bool          `xor:"outcome" group:"claim" help:"Fail unless the digest was not measured, or the node is empty."`
	Value  *hashFlag     `xor:"outcome" placeholder:"HEX" group:"claim" help:"Fail unless the node or range has this hash."`

	Nonce       nonce   `placeholder:"HEX" help:"A fresh random value, chosen by whoever will check the proof."`
	Output      string  `short:"o" default:"-" placeholder:"FILE" help:"Write the proof to this file (default: stdout)."`
	Check       *string `placeholder:"PROOF" group:"check" help:"Check this proof instead of making one. It needs --key and --nonce."`
	Key         string  `placeholder:"PEM" group:"check" help:"Check the proof against this attestation key."`
	targetFlags `group:"reach"`
	jsonFlag
}

func (*proveCmd) Help() string {
	return `A proof is a small file that shows one thing against a quote: that a digest was measured, that it
was not, or that a subtree has a value. It holds no file's name, and is checked offline.

A digest is proved absent only if every file in the log was hashed with that digest's algorithm.
Whoever checks the proof cannot see that, and must know how the machine hashes.

With --check, say what you want proved: a digest must then be present unless you give --absent.
If you say nothing, any sound proof passes, whatever it is of.

Examples:

	dendro prove --file /usr/bin/ssh --nonce $nonce -o proof.json
	dendro prove evidence.json --range 0:256 -o subtree.json
	dendro prove --check proof.json --key key.pem --nonce $nonce --file /usr/bin/ssh
	dendro prove --check proof.json --key key.pem --nonce $nonce --digest $bad --absent`
}

func (cmd *proveCmd) Run(c *console) error {
	saveMemory()
	claim, err := cmd.claim(c)
	switch {
	case err != nil:
		return err
	case cmd.Check != nil:
		return cmd.check(c, claim)
	case claim == nil:
		return errors.New("say what to prove with --digest, --file, --node or --range, or give --check")
	case cmd.Key != "":
		return errors.New("--key is for checking a proof; give the proof with --check")
	}
	evidence, err := cmd.evidence(c)
	if err != nil {
		return err
	}
	defer evidence.Close()
	proof, err := validator.ProveStream(evidence, claim.Subject)
	if err != nil {
		return err
	}
	if (claim.Absent || claim.Value != nil) && !proof.Statement.Meets(*claim) {
		fmt.Fprintf(c.stderr, "No proof was written, because %v.\n", proof.Statement)
		return errBad
	}
	if err := c.writeOutput(cmd.Output, proof.Encode); err != nil {
		return err
	}
	if proof.Gaps != (validator.Gaps{}) {
		c.warn("the log has gaps, any of which may be this content (%v)", proof.Gaps)
	}
	if cmd.JSON && cmd.Output != "-" {
		return c.printJSON(proof.Statement)
	}
	fmt.Fprintf(c.stderr, "The proof says that %v.\n", proof.Statement)
	return nil
}

// claim returns the statement that the flags make, or nil if they make none.
func (cmd *proveCmd) claim(c *console) (*validator.Statement, error) {
	subject := validator.Subject{Node: (*treebuilder.Prefix)(cmd.Node), Range: (*validator.Range)(cmd.Range)}
	if cmd.Digest != nil {
		subject.Digest = string(*cmd.Digest)
	} else if cmd.File != nil {
		sum, err := streamInput(c, *cmd.File, hashFile)
		if err != nil {
			return nil, err
		}
		subject.Digest = fmt.Sprintf("sha256:%x", sum)
	}
	switch {
	case cmd.Value != nil && cmd.Node == nil && cmd.Range == nil:
		return nil, errors.New("--value needs --node or --range")
	case cmd.Absent && subject.Digest == "" && cmd.Node == nil:
		return nil, errors.New("--absent needs --digest, --file or --node")
	case subject == validator.Subject{}:
		return nil, nil
	}
	return &validator.Statement{Subject: subject, Absent: cmd.Absent, Value: (*sml.Hash)(cmd.Value)}, nil
}

// hashFile takes the bytes as they are, as the kernel does.
func hashFile(content io.Reader) ([]byte, error) {
	h := sha256.New()
	_, err := io.Copy(h, content)
	return h.Sum(nil), err
}

// evidence returns a stream that agrees with itself.
func (cmd *proveCmd) evidence(c *console) (s *bulk.Stream, err error) {
	switch {
	case cmd.Evidence != "" && (cmd.Nonce != nil || cmd.Via != ""):
		return nil, errors.New("evidence has its nonce already: --nonce and --via are for asking the daemon. To check a proof, give it with --check")
	case cmd.Evidence != "":
		s, err = openInput(c, cmd.Evidence, bulk.Open)
	case cmd.Nonce == nil:
		return nil, errors.New("give a file of evidence, or --nonce to ask the daemon")
	default:
		s, err = ask(c, cmd.targetFlags, func(daemon *client.Client, ctx context.Context) (*bulk.Stream, error) {
			return daemon.Streaming().Keep(ctx, sml.QuoteRequest{Nonce: sml.Hex(cmd.Nonce)}, 0)
		})
	}
	if err != nil {
		return nil, err
	}
	in, err := load.FromStream(s)
	if err == nil {
		err = in.Damage
	}
	if cmd.Evidence != "" {
		if err = fileError(cmd.Evidence, err); err == nil {
			c.warnOfUnvouched(cmd.Evidence, in)
		}
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (cmd *proveCmd) check(c *console, want *validator.Statement) error {
	if cmd.Key == "" || cmd.Nonce == nil {
		return errors.New("--check needs --key and --nonce")
	} else if cmd.Evidence != "" || cmd.Via != "" || cmd.Output != "-" {
		return errors.New("--check takes no evidence, --via or --output")
	}
	key, err := parseInput(c, cmd.Key, input.PublicKey, validator.ParseKey)
	if err != nil {
		return err
	}
	proof, err := parseInput(c, *cmd.Check, input.Proof, validator.ParseProof)
	if err != nil {
		return err
	}
	verdict, err := validator.CheckProof(proof, key, cmd.Nonce, want)
	if err != nil {
		return fileError(*cmd.Check, err)
	}
	return printVerdict(c, cmd.JSON, verdict, verdict.OK, report.Proof)
}

// provenDigest is the value of --digest.
type provenDigest string

// UnmarshalText takes digits as [sml.Hex] does, and bare ones for SHA-256.
func (d *provenDigest) UnmarshalText(text []byte) error {
	digest := strings.ToLower(strings.TrimSpace(string(text)))
	var sum sml.Hex
	if sum.UnmarshalText(text) == nil {
		digest = "sha256:" + sum.String()
	} else {
		rest := strings.TrimPrefix(digest, "verity:")
		_, digits, named := strings.Cut(rest, ":")
		if !named {
			digest = "sha256:" + digest
		} else if sum.UnmarshalText([]byte(digits)) == nil {
			digest = strings.TrimSuffix(digest, digits) + sum.String()
		}
	}
	*d = provenDigest(digest)
	return validator.Subject{Digest: digest}.Validate()
}

// provenRange is the value of --range.
type provenRange validator.Range

// UnmarshalText reads A:B.
func (r *provenRange) UnmarshalText(text []byte) error {
	a, b, _ := strings.Cut(string(text), ":")
	start, startErr := strconv.ParseUint(a, 10, 64)
	end, endErr := strconv.ParseUint(b, 10, 64)
	if startErr != nil || endErr != nil || start >= end {
		return fmt.Errorf("got %.40q; want A:B with A less than B, such as 0:256", text)
	}
	*r = provenRange{Start: start, End: end}
	return nil
}

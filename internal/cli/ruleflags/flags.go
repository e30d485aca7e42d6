// Package ruleflags has the flags that say what a machine is judged by, and reads
// the files that they name. dendro and dendro-fleet share them, and the fleet's
// groups file has them as keys.
package ruleflags

import (
	"encoding/hex"
	"fmt"
	"strings"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// Flags are all the rules. Their help is under the groups accept, exclude and demand.
type Flags struct {
	Files
	Boot
	Demands
}

// Files say which files are wanted. A file passes on any one ground.
type Files struct {
	Catalog     string   `toml:"catalog" placeholder:"CATALOG" group:"accept" help:"Accept the files that publishers shipped, as this catalog from dendro catalog add has them. What it has revoked never passes."`
	Reference   string   `toml:"reference" placeholder:"FILE" group:"accept" help:"Accept the files in this reference, which dendro reference makes."`
	Policy      string   `toml:"policy" placeholder:"FILE" group:"accept" help:"Accept the files in this Keylime runtime policy or sha256sum list."`
	PolicyKey   string   `toml:"policy_key" placeholder:"FILE" group:"accept" help:"Refuse the policy unless it is in a DSSE envelope that this key signed."`
	Cert        []string `toml:"cert" sep:"none" placeholder:"FILE" group:"accept" help:"Accept files that have an IMA signature by this certificate (PEM or DER). May be repeated."`
	Endorsement []string `toml:"endorsement" sep:"none" placeholder:"FILE" group:"accept" help:"Accept the files that this endorsement from dendro sign covers. It needs --trust. May be repeated."`
	Trust       []string `toml:"trust" sep:"none" placeholder:"FILE" group:"accept" help:"Trust the endorsements that this public key signed. A reference must then be endorsed too. May be repeated."`

	Excludes       `group:"exclude"`
	StrictExcludes bool `toml:"strict_excludes" group:"exclude" help:"Never pass an executed file by its name, even if the policy or the reference excludes it."`
}

// Excludes let files pass by their names.
type Excludes struct {
	Data        []string `toml:"data" sep:"none" placeholder:"PATTERN" help:"Pass a file if the start of its name matches this Python regular expression, unless the file was executed. May be repeated."`
	Exclude     []string `toml:"exclude" sep:"none" placeholder:"PATTERN" help:"Do as --data does, but also pass executed files. Beware that any user can run a program under such a name. May be repeated."`
	ExcludeFrom []string `toml:"exclude_from" sep:"none" placeholder:"FILE" help:"Read patterns for --exclude from this file, one on each line. Blank lines and # comments are skipped. May be repeated."`
}

// Boot says which boots are wanted.
type Boot struct {
	BootPolicy string `toml:"boot_policy" placeholder:"FILE" group:"demand" help:"Fail unless this boot policy, from dendro boot, or this Keylime reference state accepts the machine's boot."`
}

// Demands are what else a machine must show.
type Demands struct {
	Require     string           `toml:"require" enum:"open,sealed,anchored" default:"open" placeholder:"LEVEL" group:"demand" help:"Fail if the assurance is below this level. From the weakest up, the levels are open, sealed and anchored."`
	Anchor      int              `toml:"anchor" placeholder:"N" group:"demand" help:"Expect the anchor in this PCR. Give it if the daemon's anchor setting is a PCR."`
	TreeTPM     bool             `toml:"tree_tpm" name:"tree-tpm" group:"demand" help:"Take the machine's TPM to be dendro-vtpm, and fail unless the log is in that TPM's own forest. The level is then anchored. Give it only if you know this of the host."`
	Strict      bool             `toml:"strict" group:"demand" help:"Fail on every notice from the agent, even one about a restart or a suspend."`
	AllowNotice []sml.NoticeCode `toml:"allow_notice" placeholder:"CODE" group:"demand" help:"Do not fail on notices that have this code. May be repeated."`
	IgnorePCR   []int            `toml:"ignore_pcr" name:"ignore-pcr" placeholder:"N" group:"demand" help:"Do not compare this PCR with the IMA log, because other software extends it too. Naming one of 0 to 9 skips the check of the boot aggregate."`
}

// Check refuses a PCR that does not exist. The validator checks the rest.
func (d *Demands) Check() error {
	for _, pcr := range d.IgnorePCR {
		if pcr < 0 || pcr >= sml.NumPCRs {
			return fmt.Errorf("--ignore-pcr: there is no PCR %d: want 0 to %d", pcr, sml.NumPCRs-1)
		}
	}
	return nil
}

// Options returns the demands and the rules as options that still lack a key.
func (d *Demands) Options(rules *validator.Rules) validator.Options {
	return validator.Options{
		Rules: rules, Require: sml.Assurance(d.Require), AnchorPCR: d.Anchor, TreeTPM: d.TreeTPM,
		Strict: d.Strict, AllowNotices: d.AllowNotice, IgnorePCRs: d.IgnorePCR,
	}
}

// ParseDigest returns a digest that a person gave in the form that a fault has,
// which is the form that [validator.Options] takes as approved.
func ParseDigest(text string) (string, error) {
	algorithm, digits, _ := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	if sum, err := hex.DecodeString(digits); err == nil && len(sum) > 0 && len(sum) == len(imalog.Sum(algorithm, nil)) {
		return algorithm + ":" + digits, nil // IMA has more algorithms than a catalog.
	}
	digest, err := store.ParseDigest(text)
	if err != nil {
		return "", err
	}
	return digest.String(), nil
}

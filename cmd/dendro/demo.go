package main

import (
	"fmt"
	"os/signal"
	"syscall"

	"example.com/dendro/internal/cli/demo"
	"example.com/dendro/internal/cli/report"
)

type demoCmd struct {
	jsonFlag
}

func (*demoCmd) Help() string {
	return `Plays a recorded boot into a private software TPM, runs the agent on it, and verifies a quote. Then it alters one record and verifies again, and at last names the files that differ between two real boots. It needs Linux and swtpm but not root, and leaves nothing behind. It exits with 0 if the first verdict is good and the second is bad.

Examples:

	dendro demo
	dendro demo --json | jq .altered.tamper`
}

// Run prints only after the demo has cleaned up, so that a closed pipe cannot
// cut the cleaning short.
func (cmd *demoCmd) Run(c *console) error {
	ctx, stop := signal.NotifyContext(c.ctx, syscall.SIGHUP)
	result, err := demo.Run(ctx)
	stop()
	if err != nil {
		return err
	}
	if !cmd.JSON {
		printDemo(c, result)
	} else if err := c.printJSON(result); err != nil {
		return err
	}
	if err := result.Check(); err != nil {
		fmt.Fprintf(c.stderr, "dendro: the demo went wrong: %v\n", err)
		return errBad
	}
	return nil
}

func printDemo(c *console, r *demo.Result) {
	w, style := c.stdout, c.style
	heading := func(text string) { fmt.Fprintf(w, "\n%s\n", style.Bold(text)) }
	fmt.Fprintln(w, style.Warn("The TPM is emulated (swtpm) and the boot is a recording: this says nothing about this machine."))

	heading("1. Boot")
	fmt.Fprintf(w, "Played the firmware log and %d IMA records of a real Debian boot into the TPM.\n", r.Records)

	heading("2. The agent binds the log to the TPM's registers (dendro tree)")
	fmt.Fprint(w, r.Forest)

	heading("3. Quote and verify (dendro quote, dendro verify)")
	fmt.Fprintf(w, "The TPM signed its PCRs and the nonce %s.\n\n", r.Nonce)
	report.Verdict(w, r.Honest, style)

	heading("4. Alter one record and verify again")
	fmt.Fprintf(w, "Changed one bit in the digest of %s, measurement %d:\n  was %s\n  now %s\n\n",
		r.Change.Name, r.Change.Index, r.Change.Before, r.Change.After)
	report.Verdict(w, r.Altered, style)

	if r.Check() == nil {
		fmt.Fprintf(w, "\n%s the honest evidence passed and the altered evidence failed.\nThe emulated TPM and its files are gone.\n", style.Good("As expected:"))
	}

	heading("5. Compare with a second boot of the same image (dendro diff)")
	fmt.Fprintf(w, "Linux boots in parallel, so the two logs differ at %d of %d positions. The inventory has no order:\n\n", r.Positions, r.Records)
	report.Diff(w, r.Boots, style)
	fmt.Fprintf(w, "\nIt took %s to find these among %d measurements.\n", style.Bold(fmt.Sprintf("%d node hashes", r.Boots.Hashes)), r.Boots.NewItems)
}

package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/validator"
)

// hostMark stands for each host in the values of flags.
const hostMark = "{}"

type attestCmd struct {
	Hosts []string `arg:"" optional:"" name:"host" sep:"none" help:"The machines to attest. Each name takes the place of {} in --via, --run-dir, --key, --state and --html."`
	Key   string   `required:"" placeholder:"PEM" help:"The machine's attestation key, from dendro enroll or dendro key."`

	targetFlags `group:"reach"`
	Jobs        int `default:"64" placeholder:"N" group:"reach" help:"Attest up to this many hosts at a time (default: ${default})."`
	verdictFlags
}

func (*attestCmd) Help() string {
	return `Asks the machine for a quote under a fresh nonce, and judges it as dendro verify does. A file passes
if a catalog, a reference, a policy, a certificate or an endorsement accepts it. If you give none of
these, dendro checks only that the log is intact.

With --state, a later run fetches only the new records, and still reports the earlier faults of this
boot. With --fast, dendro fetches only the files that the reference, an endorsement or --known-good
does not already cover. With a catalog, only --known-good saves it that work.

If you name hosts, dendro prints one table. It exits with 1 if any host is bad, or else with 2 if any
could not be judged. A verdict is printed even if --state or --html cannot be saved, but a good one
then exits with 2.

Examples:

	dendro attest --key key.pem --reference good.ref
	dendro attest --via 'ssh host dendro relay' --key host.pem --policy policy.json --state host.state
	dendro attest --via 'ssh {} dendro relay' --key 'keys/{}.pem' --reference good.ref --fast web1 web2`
}

func (cmd *attestCmd) Validate() error {
	plain := regexp.MustCompile(`^\w[\w.@:-]*$`) // Safe in a shell and in a path.
	for i, host := range cmd.Hosts {
		if !plain.MatchString(host) {
			return fmt.Errorf("the host %.80q may have only letters, digits and the signs . _ - @ : within it", host)
		} else if slices.Contains(cmd.Hosts[:i], host) {
			return fmt.Errorf("the host %s is given twice", host)
		}
	}
	marked := func(value string) bool { return strings.Contains(value, hostMark) }
	switch {
	case cmd.Jobs < 1:
		return errors.New("--jobs must be 1 or more")
	case len(cmd.Hosts) == 0:
	case !marked(cmd.Via) && (cmd.Via != "" || !marked(cmd.RunDir)):
		return errors.New("with hosts, --via must have a {} for the host, such as 'ssh {} dendro relay'")
	case len(cmd.Hosts) > 1 && (!marked(cmd.Key) || cmd.State != "" && !marked(cmd.State) || cmd.HTML != "" && !marked(cmd.HTML)):
		return errors.New("each host needs a file of its own: put {} into --key, and into --state and --html if given")
	}
	return cmd.verdictFlags.Validate()
}

func (cmd *attestCmd) Run(c *console) error {
	saveMemory()
	rules, done, err := cmd.rules(c)
	defer done()
	if err != nil {
		return err
	}
	if len(cmd.Hosts) == 0 {
		a, err := cmd.attest(c, rules)
		if a == nil {
			return err
		}
		return c.besides(printVerdict(c, cmd.JSON, a, a.OK, report.Attestation), err)
	}
	fleet := cmd.attestAll(c, rules)
	if c.ctx.Err() != nil {
		return c.ctx.Err()
	}
	if fleet.Unjudged > 0 {
		err = fmt.Errorf("%d of %d hosts could not be judged", fleet.Unjudged, len(cmd.Hosts))
	}
	if fleet.Unsaved > 0 {
		err = errors.Join(err, fmt.Errorf("the state or the page of %d of %d hosts was not saved", fleet.Unsaved, len(cmd.Hosts)))
	}
	return c.besides(printVerdict(c, cmd.JSON, fleet, fleet.Bad == 0, report.Fleet), err)
}

func (cmd *attestCmd) attestAll(c *console, rules *validator.Rules) *report.Hosts {
	hosts := make([]report.Host, len(cmd.Hosts))
	var all errgroup.Group
	all.SetLimit(cmd.Jobs)
	for i, name := range cmd.Hosts {
		all.Go(func() error {
			one := *cmd
			for _, value := range []*string{&one.Via, &one.RunDir, &one.Key, &one.State, &one.HTML} {
				*value = strings.ReplaceAll(*value, hostMark, name)
			}
			var err error
			hosts[i].Name = name
			if hosts[i].Verdict, err = one.attest(c, rules); err != nil {
				hosts[i].Error = err.Error()
			}
			return nil
		})
	}
	_ = all.Wait() // Each host keeps its own error.
	return report.Tally(hosts)
}

// attest returns both a verdict and an error if the state or the page was not saved.
func (cmd *attestCmd) attest(c *console, rules *validator.Rules) (*report.Attested, error) {
	options, err := cmd.options(c, cmd.Key, rules)
	if err != nil {
		return nil, err
	}
	return ask(c, cmd.targetFlags, func(machine *client.Client, ctx context.Context) (*report.Attested, error) {
		verdict, err := validator.Attest(ctx, machine.Streaming(), options)
		if err != nil {
			return nil, err
		}
		return &report.Attested{Verdict: verdict, Traffic: machine.Traffic()}, cmd.keep(c, verdict)
	})
}

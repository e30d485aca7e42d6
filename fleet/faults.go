package fleet

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/report"
)

type faultsCmd struct {
	ID   string `arg:"" optional:"" name:"id" help:"Show this fault, with each host that has it."`
	Host string `placeholder:"NAME" help:"List only the faults of this host."`
	All  bool   `help:"Also list the faults that are acknowledged and gone."`
	clientFlags
}

func (*faultsCmd) Help() string {
	return `A file is one row, however many hosts ran it. HOSTS counts those that have it on record, and
PRESENT those whose last verdict has it.

Examples:

	dendro-fleet faults
	dendro-fleet faults 36a5b43d966a9e9995d290b4003d171e`
}

func (cmd *faultsCmd) Run(c *console) error {
	if cmd.ID != "" && (cmd.Host != "" || cmd.All) {
		return errors.New("give a fault's ID, or --host and --all, but not both")
	} else if cmd.ID != "" {
		return cmd.one(c)
	}
	return ask(c, &cmd.clientFlags, func(server *api.Client) (all api.Faults, err error) {
		query := url.Values{"host": {cmd.Host}, "all": {strconv.FormatBool(cmd.All)}}
		all.Faults, err = api.All(c.ctx, server, "/v1/faults", query, func(p api.Faults) ([]api.Fault, string) { return p.Faults, p.Next })
		return all, err
	}, func(_ io.Writer, all api.Faults) {
		table(c, "ID HOSTS PRESENT NAME REASON DIGEST", "No faults are on record.", all.Faults, func(f api.Fault) []string {
			name, reason, digest := describe(f)
			return []string{f.ID, fmt.Sprint(f.Hosts), fmt.Sprint(f.Present), name, reason, digest}
		})
	})
}

func describe(f api.Fault) (name, reason, digest string) {
	if f.Tamper != nil {
		name, reason = fmt.Sprintf("%s: %s", f.Tamper.Check, f.Tamper.Detail), "tamper"
	} else if f.Fault != nil {
		name, reason, digest = f.Fault.Name.String(), report.Reason(*f.Fault), f.Fault.Digest
	}
	if f.Approved {
		reason += ", approved"
	}
	if f.Unacknowledged == 0 {
		reason += ", acknowledged"
	}
	return name, reason, digest
}

func (cmd *faultsCmd) one(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.FaultDetail, error) {
		var fault api.Fault
		sightings, err := api.All(c.ctx, server, "/v1/faults/"+segment(cmd.ID), nil, func(p api.FaultDetail) ([]api.Sighting, string) {
			fault = p.Fault
			return p.Sightings, p.Next
		})
		return api.FaultDetail{Fault: fault, Sightings: sightings}, err
	}, func(w io.Writer, f api.FaultDetail) {
		name, reason, digest := describe(f.Fault)
		say(w, "%s  %s  %s", name, reason, digest)
		table(c, "HOST FIRST PRESENT ACKNOWLEDGED NAME CONTEXT", "No host has it on record.", f.Sightings, func(s api.Sighting) []string {
			return []string{s.Host, when(s.First), yesNo(s.Present), noted(s.Acknowledged), s.Name.String(), report.Context(s.Context)}
		})
	})
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

func noted(n *api.Note) string {
	if n == nil {
		return "no"
	} else if n.Why == "" {
		return fmt.Sprintf("%s by %s", when(n.When), n.Who)
	}
	return fmt.Sprintf("%s by %s: %s", when(n.When), n.Who, n.Why)
}

type acknowledgeCmd struct {
	ID  string `arg:"" name:"id" help:"The fault's ID, as faults lists it."`
	Why string `required:"" placeholder:"TEXT" help:"Record this reason."`
	clientFlags
}

func (*acknowledgeCmd) Help() string {
	return `This changes no verdict: a host that still has the fault stays bad. The fault leaves the list once
no host has it.

Example:

	dendro-fleet acknowledge 36a5b43d966a9e9995d290b4003d171e --why 'reinstalled, ticket 4711'`
}

func (cmd *acknowledgeCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.FaultDetail, error) {
		return api.Send[api.FaultDetail](c.ctx, server, http.MethodPost, "/v1/faults/"+segment(cmd.ID)+"/acknowledge", api.Reason{Why: cmd.Why})
	}, func(w io.Writer, f api.FaultDetail) {
		say(w, "Acknowledged fault %s. It is still present on %s.", f.ID, report.Count(f.Present, "host"))
	})
}

type approveCmd struct {
	Digest string `arg:"" help:"The file's digest, as faults lists it."`
	Why    string `required:"" placeholder:"TEXT" help:"Record this reason."`
	clientFlags
}

func (*approveCmd) Help() string {
	return `The file then passes on every host, under any name. An approval never covers tamper or a revoked file.

Example:

	dendro-fleet approve sha256:$(sha256sum < backup.sh | cut -c-64) --why 'our backup script'`
}

func (cmd *approveCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Approval, error) {
		return api.Send[api.Approval](c.ctx, server, http.MethodPost, "/v1/approvals", api.NewApproval{Digest: cmd.Digest, Why: cmd.Why})
	}, func(w io.Writer, a api.Approval) { say(w, "Approved %s.", a.Digest) })
}

type withdrawCmd struct {
	Digest string `arg:"" help:"The digest, as approvals lists it."`
	Why    string `placeholder:"TEXT" help:"Record this reason."`
	clientFlags
}

func (*withdrawCmd) Help() string {
	return `Each host that has run the file since it booted is bad again. The approval stays on record.

Example:

	dendro-fleet withdraw sha256:$(sha256sum < backup.sh | cut -c-64) --why 'it leaks a password'`
}

func (cmd *withdrawCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Approval, error) {
		return api.Send[api.Approval](c.ctx, server, http.MethodDelete, "/v1/approvals/"+segment(cmd.Digest), api.Reason{Why: cmd.Why})
	}, func(w io.Writer, a api.Approval) { say(w, "Withdrew the approval of %s.", a.Digest) })
}

type approvalsCmd struct{ clientFlags }

func (*approvalsCmd) Help() string {
	return `Example:

	dendro-fleet approvals --json`
}

func (cmd *approvalsCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Approvals, error) {
		return api.Get[api.Approvals](c.ctx, server, "/v1/approvals")
	}, func(_ io.Writer, all api.Approvals) {
		table(c, "DIGEST APPROVED WITHDRAWN", "Nothing was approved.", all.Approvals, func(a api.Approval) []string {
			return []string{a.Digest, noted(&a.Note), noted(a.Withdrawn)}
		})
	})
}

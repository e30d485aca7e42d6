package fleet

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/report"
)

type addCmd struct {
	Name  string   `arg:"" help:"The host's name, which takes the place of {} in the server's --via."`
	Key   string   `xor:"trust" required:"" placeholder:"FILE" help:"Trust the host's key in this file, as dendro key prints it."`
	CA    []string `name:"ca" xor:"trust" required:"" sep:"none" placeholder:"FILE" help:"Have the server fetch the key, and check its TPM against the makers' certificates in this file or folder. May be repeated."`
	Group string   `placeholder:"NAME" help:"Judge the host by the rules of this group."`
	Dials bool     `help:"Wait for the host to dial in, and never run --via for it."`
	clientFlags
}

func (*addCmd) Help() string {
	return `The host is silent until its first verdict. With --ca, the exit code is 1 if its TPM does not pass.

Examples:

	ssh web1 dendro key | dendro-fleet add web1 --key -
	dendro-fleet add db1 --ca makers/ --group databases`
}

func (cmd *addCmd) Run(c *console) error {
	host, err := cmd.request(c)
	if err != nil {
		return err
	}
	err = ask(c, &cmd.clientFlags, func(server *api.Client) (api.Host, error) {
		return api.Send[api.Host](c.ctx, server, http.MethodPost, "/v1/hosts", host)
	}, func(w io.Writer, h api.Host) { say(w, "Added %s to the group %s.", h.Name, h.Group) })
	if refusal, ok := errors.AsType[*api.Refusal](err); ok && refusal.Status == http.StatusUnprocessableEntity {
		say(c.stderr, "%s: %v", program, err)
		return errBad
	}
	return err
}

func (cmd *addCmd) request(c *console) (host api.NewHost, err error) {
	host = api.NewHost{Name: cmd.Name, Group: cmd.Group, Dials: cmd.Dials}
	if cmd.Key != "" {
		host.Key, err = readKey(c, cmd.Key)
		return host, err
	}
	var cas []*x509.Certificate
	cas, err = readCAs(c, cmd.CA)
	var text strings.Builder
	for _, ca := range cas {
		text.Write(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.Raw}))
	}
	host.CA = text.String()
	return host, err
}

type removeCmd struct {
	Name string `arg:"" help:"The host's name."`
	clientFlags
}

func (*removeCmd) Help() string {
	return `The host's history and its faults go with it, so export first what you want to keep.

Example:

	dendro-fleet remove web1`
}

func (cmd *removeCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (removed, error) {
		return removed{cmd.Name}, api.Delete(c.ctx, server, "/v1/hosts/"+segment(cmd.Name))
	}, func(w io.Writer, r removed) { say(w, "Removed %s.", r.Removed) })
}

type moveCmd struct {
	Name  string `arg:"" help:"The host's name."`
	Group string `arg:"" help:"The group whose rules are to judge it."`
	clientFlags
}

func (*moveCmd) Help() string {
	return `Example:

	dendro-fleet move db1 databases`
}

func (cmd *moveCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Host, error) {
		return api.Send[api.Host](c.ctx, server, http.MethodPatch, "/v1/hosts/"+segment(cmd.Name), api.HostPatch{Group: &cmd.Group})
	}, func(w io.Writer, h api.Host) { say(w, "Moved %s to the group %s.", h.Name, h.Group) })
}

type hostsCmd struct {
	Name   string `arg:"" optional:"" help:"Show this host in full."`
	State  string `placeholder:"good|bad|silent" help:"List only the hosts in this state."`
	Group  string `placeholder:"NAME" help:"List only the hosts of this group."`
	Search string `placeholder:"TEXT" help:"List only the hosts whose names contain this."`
	Check  bool   `help:"Exit with 1 unless there are hosts to show, and all are good."`
	clientFlags
}

func (*hostsCmd) Help() string {
	return `Examples:

	dendro-fleet hosts --state bad
	dendro-fleet hosts web1 --check`
}

func (cmd *hostsCmd) Run(c *console) (err error) {
	var hosts []api.Host
	switch {
	case cmd.Name == "":
		err = ask(c, &cmd.clientFlags, func(server *api.Client) (_ api.Hosts, err error) {
			query := url.Values{"state": {cmd.State}, "group": {cmd.Group}, "search": {cmd.Search}}
			hosts, err = api.All(c.ctx, server, "/v1/hosts", query, func(p api.Hosts) ([]api.Host, string) { return p.Hosts, p.Next })
			return api.Hosts{Hosts: hosts}, err
		}, func(_ io.Writer, all api.Hosts) {
			table(c, "HOST STATE GROUP CHECKED FINDINGS", "No hosts.", all.Hosts, hostRow)
		})
	case cmd.State+cmd.Group+cmd.Search != "":
		return errors.New("give a host's name, or --state, --group and --search, but not both")
	default:
		err = ask(c, &cmd.clientFlags, func(server *api.Client) (api.Host, error) {
			host, err := api.Get[api.Host](c.ctx, server, "/v1/hosts/"+segment(cmd.Name))
			hosts = []api.Host{host}
			return host, err
		}, tellHost)
	}
	if err == nil && cmd.Check && (len(hosts) == 0 || slices.ContainsFunc(hosts, func(h api.Host) bool { return h.State != "good" })) {
		return errBad
	}
	return err
}

func checked(h api.Host) string {
	if h.Checked == nil {
		return "never"
	}
	return when(*h.Checked)
}

// trouble also explains a host that nobody has tried to attest.
func trouble(h api.Host) string {
	switch {
	case h.Trouble != "" || h.Checked != nil:
		return h.Trouble
	case h.Dials:
		return "it has not dialled in yet"
	}
	return "not reached yet: it must dial in, or the server needs --via"
}

func hostRow(h api.Host) []string {
	notes := []string{gist(h.Findings), trouble(h)}
	if h.Unacknowledged > 0 && h.State == "good" {
		notes = append(notes, report.Count(h.Unacknowledged, "earlier fault")+" to acknowledge")
	}
	if h.IntegrityOnly {
		notes = append(notes, "no rules, so any file passes")
	}
	notes = slices.DeleteFunc(notes, func(note string) bool { return note == "" })
	return []string{h.Name, h.State, h.Group, checked(h), strings.Join(notes, "; ")}
}

func tellHost(w io.Writer, h api.Host) {
	row := func(label, text string) {
		if text != "" {
			say(w, "  %-11s %s", label, text)
		}
	}
	say(w, "%s is %s", h.Name, h.State)
	row("group", h.Group)
	row("checked", checked(h))
	row("trouble", trouble(h))
	row("assurance", string(h.Assurance))
	if h.IntegrityOnly {
		row("judged", "integrity alone: its group has no rules, so any file passes")
	}
	for _, t := range h.Tamper {
		row("tamper", fmt.Sprintf("%s: %s", t.Check, t.Detail))
	}
	for _, f := range h.Faults {
		row("fault", fmt.Sprintf("%s  %s  %s  %s", f.Name, report.Reason(f), cmp.Or(f.Digest, "no digest"), report.Remark(f)))
	}
	if more := h.FaultCount - len(h.Faults); more > 0 {
		row("", fmt.Sprintf("and %d more; see `%s faults --host %s`", more, program, h.Name))
	}
	for _, why := range h.Why {
		row("also", why)
	}
	if h.Unacknowledged > 0 {
		row("on record", report.Count(h.Unacknowledged, "fault")+" to acknowledge")
	}
}

type outdatedCmd struct {
	Package string `arg:"" optional:"" help:"List only this package."`
	clientFlags
}

func (*outdatedCmd) Help() string {
	return `A host is listed if it has run a file of a package's version that the catalog knows to be replaced.
That is no fault. It needs a group with a catalog.

Example:

	dendro-fleet outdated libssl3`
}

func (cmd *outdatedCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (all api.Outdated, err error) {
		all.Outdated, err = api.All(c.ctx, server, "/v1/outdated", url.Values{"package": {cmd.Package}},
			func(p api.Outdated) ([]api.OutdatedPackage, string) { return p.Outdated, p.Next })
		return all, err
	}, func(_ io.Writer, all api.Outdated) {
		table(c, "HOST PACKAGE RAN NEWER", "No host is known to have run a replaced version.", all.Outdated, func(o api.OutdatedPackage) []string {
			return []string{o.Host, o.Package.String(), o.Version.String(), o.Newer.String()}
		})
	})
}

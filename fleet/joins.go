package fleet

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"example.com/dendro/fleet/internal/api"
)

type joinsCmd struct {
	Admit  string `xor:"answer" placeholder:"N" help:"Add the host that made this request."`
	Refuse string `xor:"answer" placeholder:"N" help:"Drop this request."`
	Group  string `placeholder:"NAME" help:"Put the admitted host into this group."`
	clientFlags
}

func (*joinsCmd) Help() string {
	return `Anyone who can reach the server can ask to join under any name. Before you admit a host, compare
the fingerprint with what this prints on it: dendro key | openssl pkey -pubin -outform der | sha256sum

Examples:

	dendro-fleet joins
	dendro-fleet joins --admit 7 --group laptops`
}

func (cmd *joinsCmd) Run(c *console) error {
	switch {
	case cmd.Admit != "":
		return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Host, error) {
			return api.Send[api.Host](c.ctx, server, http.MethodPost, "/v1/joins/"+segment(cmd.Admit), api.HostPatch{Group: &cmd.Group})
		}, func(w io.Writer, h api.Host) { say(w, "Added %s to the group %s.", h.Name, h.Group) })
	case cmd.Group != "":
		return errors.New("--group needs --admit")
	case cmd.Refuse != "":
		return ask(c, &cmd.clientFlags, func(server *api.Client) (removed, error) {
			return removed{cmd.Refuse}, api.Delete(c.ctx, server, "/v1/joins/"+segment(cmd.Refuse))
		}, func(w io.Writer, r removed) { say(w, "Refused request %s.", r.Removed) })
	}
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Joins, error) {
		return api.Get[api.Joins](c.ctx, server, "/v1/joins")
	}, func(_ io.Writer, all api.Joins) {
		table(c, "ID HOST ASKED FROM FINGERPRINT REMARK", "No host asks to join.", all.Joins, func(j api.Join) []string {
			return []string{fmt.Sprint(j.ID), j.Name, when(j.Asked), j.Address.String(), j.Fingerprint, j.Remark}
		})
	})
}

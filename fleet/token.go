package fleet

import (
	"io"
	"net/http"

	"example.com/dendro/fleet/internal/api"
)

type tokenCmd struct {
	Add    tokenAddCmd    `cmd:"" help:"Make a token, and print it."`
	List   tokenListCmd   `cmd:"" help:"List the tokens by name."`
	Remove tokenRemoveCmd `cmd:"" help:"End a token, and the logins that were made with it."`
}

func (*tokenCmd) Help() string {
	return `Approvals and acknowledgements record the name of the token, so give each person and each program one.

Example:

	dendro-fleet token add prometheus --read-only > prometheus.token`
}

type tokenAddCmd struct {
	Name     string `arg:"" help:"Who or what will use the token."`
	ReadOnly bool   `help:"Let the token change nothing."`
	clientFlags
}

func (*tokenAddCmd) Help() string {
	return `The server keeps only a hash of the token, so it cannot show it again.

Example:

	(umask 077; dendro-fleet token add prometheus --read-only > prometheus.token)`
}

func (cmd *tokenAddCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Token, error) {
		return api.Send[api.Token](c.ctx, server, http.MethodPost, "/v1/tokens", api.NewToken{Name: cmd.Name, ReadOnly: cmd.ReadOnly})
	}, func(w io.Writer, t api.Token) { say(w, "%s", t.Secret) })
}

type tokenListCmd struct{ clientFlags }

func (*tokenListCmd) Help() string {
	return `The one named admin is the token in the server's --token-file.

Example:

	dendro-fleet token list`
}

func (cmd *tokenListCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.Tokens, error) {
		return api.Get[api.Tokens](c.ctx, server, "/v1/tokens")
	}, func(_ io.Writer, all api.Tokens) {
		table(c, "NAME READ-ONLY CREATED", "No tokens were added.", all.Tokens, func(t api.Token) []string {
			return []string{t.Name, yesNo(t.ReadOnly), when(t.Created)}
		})
	})
}

type tokenRemoveCmd struct {
	Name string `arg:"" help:"The token's name."`
	clientFlags
}

func (*tokenRemoveCmd) Help() string {
	return `Example:

	dendro-fleet token remove prometheus`
}

func (cmd *tokenRemoveCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (removed, error) {
		return removed{cmd.Name}, api.Delete(c.ctx, server, "/v1/tokens/"+segment(cmd.Name))
	}, func(w io.Writer, r removed) { say(w, "Removed the token %s.", r.Removed) })
}

type webhookSecretCmd struct{ clientFlags }

func (*webhookSecretCmd) Help() string {
	return `The receiver of a webhook checks each alert's signature with it.

Example:

	(umask 077; dendro-fleet webhook-secret > webhook.secret)`
}

func (cmd *webhookSecretCmd) Run(c *console) error {
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.WebhookSecret, error) {
		return api.Get[api.WebhookSecret](c.ctx, server, "/v1/webhook-secret")
	}, func(w io.Writer, s api.WebhookSecret) { say(w, "%s", s.Secret) })
}

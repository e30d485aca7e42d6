package fleet

import (
	"crypto/x509"
	"errors"
	"io"
	"net/url"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/command"
)

// clientFlags are embedded by each command that talks to a server.
type clientFlags struct {
	Server    string `group:"server" env:"DENDRO_FLEET_SERVER" default:"http://${listen}" placeholder:"URL" help:"Talk to the server at this address (default: ${default})."`
	TokenFile string `group:"server" env:"DENDRO_FLEET_TOKEN_FILE" placeholder:"FILE" help:"Read the token from this file."`
	ServerCA  string `group:"server" name:"server-ca" env:"DENDRO_FLEET_SERVER_CA" placeholder:"FILE" help:"Trust the certificates in this file for TLS, and not the system's."`
	JSON      bool   `help:"Print the result as JSON."`
}

func (f *clientFlags) connect(c *console) (*api.Client, error) {
	if f.TokenFile == "" {
		return nil, errors.New("no token; give --token-file, or set DENDRO_FLEET_TOKEN_FILE")
	}
	token, err := readToken(c, f.TokenFile)
	if err != nil {
		return nil, err
	}
	var roots *x509.CertPool
	if f.ServerCA != "" {
		certificates, err := readCAs(c, []string{f.ServerCA})
		if err != nil {
			return nil, err
		}
		roots = x509.NewCertPool()
		for _, certificate := range certificates {
			roots.AddCert(certificate)
		}
	}
	return api.NewClient(f.Server, token, roots)
}

// ask is the whole of most commands: it gets a result from the server, and prints it
// in the form that was asked for.
func ask[Result any](c *console, f *clientFlags, get func(*api.Client) (Result, error), forPeople func(io.Writer, Result)) error {
	server, err := f.connect(c)
	if err != nil {
		return err
	}
	defer server.Close()
	result, err := get(server)
	if err != nil {
		return err
	} else if f.JSON {
		return command.PrintJSON(c.stdout, result)
	}
	forPeople(c.stdout, result)
	return nil
}

// segment makes a user's word one part of a path.
func segment(word string) string {
	if word == "." || word == ".." {
		return map[string]string{".": "%2E", "..": "%2E%2E"}[word]
	}
	return url.PathEscape(word)
}

// removed is what --json prints when something is gone.
type removed struct {
	Removed string `json:"removed"`
}

package oci

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"oras.land/oras-go/v2/registry/remote/auth"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// loginError names a file of logins, and never quotes from it or from a helper.
type loginError struct{ file, cause string }

func (e *loginError) Error() string { return fmt.Sprintf("%v: %s", sml.Text(e.file), e.cause) }

// logins is Docker's config.json, or Podman's auth.json.
type logins struct {
	Auths       map[string]login
	CredHelpers map[string]string
	CredsStore  string
}

type login struct{ Auth, Username, Password, IdentityToken, RegistryToken string }

// loginFiles are in the order in which Podman searches them.
func loginFiles() (files []string) {
	add := func(folder string, rest ...string) {
		if folder != "" {
			files = append(files, filepath.Join(append([]string{folder}, rest...)...))
		}
	}
	var config, docker string
	if home, err := os.UserHomeDir(); err == nil {
		config, docker = filepath.Join(home, ".config"), filepath.Join(home, ".docker")
	}
	add(os.Getenv("REGISTRY_AUTH_FILE"))
	if runtime := os.Getenv("XDG_RUNTIME_DIR"); runtime != "" {
		add(runtime, "containers", "auth.json")
	} else if own := fmt.Sprintf("/run/containers/%d/auth.json", os.Getuid()); len(input.Peek(own)) > 0 {
		add(own) // The folder is often root's alone.
	}
	add(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), config), "containers", "auth.json")
	add(cmp.Or(os.Getenv("DOCKER_CONFIG"), docker), "config.json")
	return files
}

// findCredential returns the first login for the repository, or an empty one.
func findCredential(ctx context.Context, n name) (auth.Credential, error) {
	for _, file := range loginFiles() {
		l, err := readLogins(file)
		var found auth.Credential
		if err == nil {
			found, err = l.find(ctx, n)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return auth.EmptyCredential, &loginError{file, err.Error()}
		} else if found != auth.EmptyCredential {
			return found, nil
		}
	}
	return auth.EmptyCredential, nil
}

func readLogins(file string) (logins, error) {
	f, err := os.Open(file)
	if err != nil {
		return logins{}, withoutPath(err)
	}
	defer f.Close()
	content, err := readAll(f)
	if err != nil {
		return logins{}, withoutPath(err)
	}
	return parseLogins(content)
}

func parseLogins(content []byte) (logins, error) {
	if len(bytes.TrimSpace(content)) == 0 {
		return logins{}, nil
	}
	l, err := input.Parse(content, input.Config, decode[logins])
	if err != nil {
		return l, errors.New("not a valid file of registry logins")
	}
	return l, nil
}

func (l logins) find(ctx context.Context, n name) (auth.Credential, error) {
	servers := []string{n.host}
	if n.host == hub {
		servers = []string{"https://index.docker.io/v1/", hub} // Docker's key, and Podman's
	}
	for _, server := range servers {
		if helper := cmp.Or(l.CredHelpers[server], l.CredsStore); helper != "" {
			if found, err := askHelper(ctx, helper, server); err != nil || found != auth.EmptyCredential {
				return found, err
			}
		}
	}
	// Podman can log in to a part of a registry. The longest part that has the repository counts.
	var best login
	longest := 0
	for _, key := range slices.Sorted(maps.Keys(l.Auths)) {
		_, rest, isURL := strings.Cut(key, "://")
		host, part, _ := strings.Cut(cmp.Or(rest, key), "/")
		scope := canonicalHost(host) + "/"
		if part = strings.Trim(part, "/"); !isURL && part != "" {
			scope += part + "/"
		}
		if strings.HasPrefix(n.host+"/"+n.repository+"/", scope) && len(scope) > longest && l.Auths[key] != (login{}) {
			best, longest = l.Auths[key], len(scope)
		}
	}
	if best.Auth != "" {
		pair, err := base64.StdEncoding.DecodeString(best.Auth)
		var ok bool
		if best.Username, best.Password, ok = strings.Cut(string(pair), ":"); err != nil || !ok {
			return auth.EmptyCredential, fmt.Errorf("the login for %s is not USER:PASSWORD in base64", n.host)
		}
	}
	return auth.Credential{Username: best.Username, Password: best.Password, RefreshToken: best.IdentityToken, AccessToken: best.RegistryToken}, nil
}

// askHelper speaks the protocol of docker-credential-helpers.
func askHelper(ctx context.Context, helper, server string) (auth.Credential, error) {
	program := "docker-credential-" + helper
	if strings.ContainsAny(helper, `/\`) {
		return auth.EmptyCredential, fmt.Errorf("%q is not the name of a program", program)
	}
	command := exec.CommandContext(ctx, program, "get")
	command.Stdin, command.WaitDelay = strings.NewReader(server), time.Second
	output, err := command.Output()
	var answer struct{ Username, Secret string }
	switch {
	case err != nil && bytes.Contains(output, []byte("credentials not found")):
		return auth.EmptyCredential, nil
	case err != nil:
		return auth.EmptyCredential, fmt.Errorf("the helper %q failed: %s", program, err.Error())
	case json.Unmarshal(output, &answer) != nil:
		return auth.EmptyCredential, fmt.Errorf("the helper %q gave no valid answer", program)
	case answer.Username == "<token>":
		return auth.Credential{RefreshToken: answer.Secret}, nil
	}
	return auth.Credential{Username: answer.Username, Password: answer.Secret}, nil
}

package oci

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/errcode"
	"oras.land/oras-go/v2/registry/remote/retry"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/sml"
)

// remote is one repository of a registry.
type remote struct {
	name   name
	client *auth.Client
	guard  *guard
	// stall is how long a server may be silent.
	stall time.Duration
}

func newRemote(n name) *remote {
	g := &guard{next: &http.Transport{Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, DisableCompression: true}}
	var (
		once   sync.Once
		found  auth.Credential
		failed error
	)
	return &remote{name: n, guard: g, stall: time.Minute, client: &auth.Client{
		Client: &http.Client{Transport: retry.NewTransport(g)},
		Header: http.Header{"User-Agent": {"dendro"}},
		Cache:  auth.NewCache(),
		// The client asks only when the registry itself wants a login, and never after a redirect.
		Credential: func(ctx context.Context, _ string) (auth.Credential, error) {
			once.Do(func() { found, failed = findCredential(ctx, n) })
			return found, failed
		},
	}}
}

func (r *remote) Close() error {
	(&http.Client{Transport: r.guard.next}).CloseIdleConnections()
	return nil
}

// guard keeps every request under TLS, redirects and logins too, since a tag is worth no more
// than the connection. The exception is a registry on loopback that has no TLS.
type guard struct {
	next  http.RoundTripper
	plain bool
}

var errPlain = errors.New("the registry leads to plain http, which only a plain registry on loopback may use, and only on loopback")

func (g *guard) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "https" && (!g.plain || !isLoopback(request.URL)) {
		return nil, errPlain
	}
	return g.next.RoundTrip(request)
}

func isLoopback(u *url.URL) bool {
	address, err := netip.ParseAddr(u.Hostname())
	return u.Hostname() == "localhost" || err == nil && address.IsLoopback()
}

func (r *remote) url(kind, reference string) *url.URL {
	u := &url.URL{Scheme: "https", Host: r.name.host, Path: "/v2/" + r.name.repository + "/" + kind + "/" + reference}
	if u.Host == hub {
		u.Host = "registry-1.docker.io"
	} else if r.guard.plain {
		u.Scheme = "http"
	}
	return u
}

func (r *remote) images(ctx context.Context, want platforms) ([]image, error) {
	version, reference := r.name.digest, string(r.name.digest)
	if version == "" {
		reference = r.name.tag
	}
	body, err := r.download(ctx, r.url("manifests", reference))
	if errors.Is(err, http.ErrSchemeMismatch) && isLoopback(r.url("", "")) {
		r.guard.plain = true
		body, err = r.download(ctx, r.url("manifests", reference))
	}
	if err != nil {
		return nil, err
	}
	defer body.Close()
	content, err := readAll(body)
	if version == "" {
		version = digestOf(content)
	} else if err == nil {
		err = version.checkBytes(content)
	}
	if err != nil {
		return nil, fmt.Errorf("manifest: %w", err)
	}
	w := &walk{from: r, selection: selection{want: want}}
	if err := w.visit(ctx, catalog.ID{Kind: catalog.Image, Name: r.name.String(), Version: string(version)}, content, nil, 0); err != nil {
		return nil, err
	}
	return w.result()
}

// open asks the registry even for a layer that has URLs of its own.
func (r *remote) open(ctx context.Context, b blob) (io.ReadCloser, error) {
	if b.manifest {
		return r.download(ctx, r.url("manifests", string(b.digest)))
	}
	return r.download(ctx, r.url("blobs", string(b.digest)))
}

// get returns the content at u from the offset on.
func (r *remote) get(ctx context.Context, u *url.URL, offset int64) (response *http.Response, err error) {
	request, err := http.NewRequestWithContext(auth.WithScopes(ctx, auth.ScopeRepository(r.name.repository, auth.ActionPull)), http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", strings.Join(manifestTypes, ", ")+", */*;q=0.1")
	if offset > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}
	if response, err = r.client.Do(request); err != nil {
		return nil, r.explain(err)
	} else if response.StatusCode != http.StatusOK && (offset == 0 || response.StatusCode != http.StatusPartialContent) {
		response.Body.Close()
		return nil, r.refusal(response.StatusCode)
	}
	return response, nil
}

// explain drops URLs and the text of answers. A redirect's URL has a token in it, and a server may echo a login.
func (r *remote) explain(err error) error {
	if answer, ok := errors.AsType[*errcode.ErrorResponse](err); ok {
		return r.refusal(answer.StatusCode)
	} else if login, ok := errors.AsType[*loginError](err); ok {
		return login
	} else if errors.Is(err, auth.ErrBasicCredentialNotFound) {
		return r.refusal(http.StatusUnauthorized)
	} else if errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("%w; dendro uses plain http only on loopback", http.ErrSchemeMismatch)
	} else if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return errors.New(sml.Text(err.Error()).String())
}

func (r *remote) refusal(status int) error {
	answer := fmt.Sprintf("the registry answers %d %s", status, http.StatusText(status))
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		return fmt.Errorf("%s; check the name, and log in to %s with docker, podman or skopeo", answer, r.name.host)
	}
	return errors.New(answer)
}

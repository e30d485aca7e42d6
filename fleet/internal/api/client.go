package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// Client calls a server's API.
type Client struct {
	base, token string
	http        http.Client
}

// IsLoopback reports whether a host's name or address can only mean this machine.
func IsLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.Unmap().IsLoopback()
}

// NewClient returns a client that trusts roots, or the system's CAs if that is nil.
func NewClient(server, token string, roots *x509.CertPool) (*Client, error) {
	u, err := url.Parse(server)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the server's address must be a URL such as https://fleet.example.org")
	} else if u.Scheme == "http" && !IsLoopback(u.Hostname()) {
		return nil, fmt.Errorf("the token would travel to %s in the clear; use https://", u.Host)
	}
	return &Client{base: strings.TrimRight(server, "/"), token: token, http: http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: roots}, IdleConnTimeout: time.Minute},
		Timeout:       exportTime,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close ends the client's idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Open sends body, which may be nil, and returns the reply for the caller to close.
// If the server refuses, the error is a [*Refusal].
func (c *Client) Open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return nil, fmt.Errorf("no trusted CA has signed the certificate of %s; name its CA with --server-ca", c.base)
	} else if err != nil {
		return nil, fmt.Errorf("cannot reach the server at %s: %w", c.base, errors.Unwrap(err))
	} else if response.StatusCode < http.StatusMultipleChoices {
		return response.Body, nil
	}
	defer response.Body.Close()
	var said Error
	if json.NewDecoder(io.LimitReader(response.Body, maxBody)).Decode(&said) != nil || said.Error == "" {
		said.Error = fmt.Sprintf("%s answered %d %s", c.base, response.StatusCode, http.StatusText(response.StatusCode))
		if response.StatusCode == http.StatusBadRequest && request.URL.Scheme == "http" {
			said.Error += "; if it speaks TLS, use https://"
		}
	}
	return nil, &Refusal{Status: response.StatusCode, Text: said.Error}
}

// Get returns the JSON at a path.
func Get[Reply any](ctx context.Context, c *Client, path string) (Reply, error) {
	return exchange[Reply](ctx, c, http.MethodGet, path, nil)
}

// Send sends a request as JSON, and returns the reply.
func Send[Reply, Request any](ctx context.Context, c *Client, method, path string, request Request) (reply Reply, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	return exchange[Reply](ctx, c, method, path, body)
}

// Delete removes what is at a path.
func Delete(ctx context.Context, c *Client, path string) error {
	body, err := c.Open(ctx, http.MethodDelete, path, nil)
	if err != nil {
		return err
	}
	return body.Close()
}

func exchange[Reply any](ctx context.Context, c *Client, method, path string, request []byte) (reply Reply, err error) {
	body, err := c.Open(ctx, method, path, request)
	if err != nil {
		return reply, err
	}
	defer body.Close()
	const maxReply = 256 << 20
	if err := json.NewDecoder(io.LimitReader(body, maxReply)).Decode(&reply); err != nil {
		return reply, fmt.Errorf("the reply of %s is not that of dendro-fleet: %w", c.base, err)
	}
	return reply, nil
}

// All fetches each page of a list. split returns a page's rows and its "next".
func All[Page, Row any](ctx context.Context, c *Client, path string, query url.Values, split func(Page) ([]Row, string)) ([]Row, error) {
	ask := url.Values{"limit": {fmt.Sprint(maxLimit)}}
	for key := range query {
		if value := query.Get(key); value != "" {
			ask.Set(key, value)
		}
	}
	all := []Row{}
	for {
		page, err := Get[Page](ctx, c, path+"?"+ask.Encode())
		if err != nil {
			return nil, err
		}
		rows, next := split(page)
		if all = append(all, rows...); next == "" {
			return all, nil
		} else if next == ask.Get("after") {
			return nil, fmt.Errorf("%s gives the same page again", c.base)
		}
		ask.Set("after", next)
	}
}

package fetch

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxRedirects = 10
	maxPause     = time.Minute
)

var usualTransport = sync.OnceValue(func() http.RoundTripper {
	return &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DisableCompression:  true, // Some servers give a .gz file a Content-Encoding, and it would be inflated.
		MaxIdleConnsPerHost: 16,
		IdleConnTimeout:     30 * time.Second,
	}
})

// final marks an error that another attempt would not cure.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// ErrUnreachable says that every attempt failed on the way or was turned away, so nothing is known of the file.
var ErrUnreachable = errors.New("unreachable")

type unreachableError string

func (u unreachableError) Error() string { return string(u) }
func (unreachableError) Unwrap() error   { return ErrUnreachable }

// download reads one file as one stream, however often the connection breaks.
type download struct {
	*Client
	ctx     context.Context
	address string
	fresh   bool // A proxy must not answer from its cache.

	offset   int64
	failures int
	pause    time.Duration // What the server asked for.

	// These belong to the current attempt.
	body     io.ReadCloser
	attempt  context.Context
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
}

func (c *Client) start(ctx context.Context, address string) *download {
	return &download{Client: c, ctx: ctx, address: address}
}

func (d *download) close() {
	if d.body != nil {
		_ = d.body.Close() // It was only read.
	}
	if d.cancel != nil {
		d.cancel(nil)
	}
	d.body, d.cancel = nil, nil
}

func (d *download) Read(p []byte) (int, error) {
	for {
		if d.ctx.Err() != nil {
			return 0, context.Cause(d.ctx)
		}
		n, err := d.readOnce(p)
		d.offset += int64(n)
		if err == nil || err == io.EOF { //nolint:errorlint // A wrapped one is a broken connection.
			return n, err
		}
		if d.attempt.Err() != nil {
			err = context.Cause(d.attempt)
		}
		d.close()
		if err = d.wait(err); err != nil || n > 0 {
			return n, err
		}
	}
}

// readOnce runs the watchdog only while it waits, since a slow reader is no stall.
func (d *download) readOnce(p []byte) (int, error) {
	stall := cmp.Or(d.Stall, 30*time.Second)
	if d.body == nil {
		attempt, cancel := context.WithCancelCause(d.ctx)
		d.attempt, d.cancel = attempt, cancel
		d.watchdog = time.AfterFunc(stall, func() { cancel(fmt.Errorf("the server was silent for %v", stall)) })
	}
	d.watchdog.Reset(stall)
	defer d.watchdog.Stop()
	if d.body == nil {
		if err := d.open(); err != nil {
			return 0, err
		}
	}
	return d.body.Read(p)
}

// wait pauses before the next attempt, or returns why there is none.
func (d *download) wait(cause error) error {
	d.failures++
	if _, ok := errors.AsType[final](cause); ok || d.ctx.Err() != nil {
		return cause
	}
	if d.failures >= cmp.Or(d.Attempts, 4) {
		// Not wrapped: a parser must not take a broken connection for the file's end.
		return unreachableError(fmt.Sprintf("%s (tried %d times)", cause.Error(), d.failures))
	}
	pause := max(d.pause, cmp.Or(d.Backoff, 500*time.Millisecond)<<min(d.failures-1, 10))
	d.pause = 0
	select {
	case <-time.After(min(pause, maxPause)):
		return nil
	case <-d.ctx.Done():
		return context.Cause(d.ctx)
	}
}

func (d *download) open() error {
	u, err := parse(d.address)
	if err != nil {
		return final{err}
	}
	if u.Scheme != "file" {
		return d.request()
	}
	// Opening a pipe would wait for ever.
	switch info, err := os.Stat(localPath(u)); {
	case errors.Is(err, fs.ErrNotExist):
		return final{ErrNotFound}
	case err != nil:
		return final{err}
	case !info.Mode().IsRegular():
		return final{errors.New("not a regular file")}
	}
	f, err := os.Open(localPath(u))
	if err != nil {
		return final{err}
	}
	d.body = f
	_, err = f.Seek(d.offset, io.SeekStart)
	return err
}

func (d *download) request() error {
	request, err := http.NewRequestWithContext(d.attempt, http.MethodGet, d.address, nil)
	if err != nil {
		return final{errors.New("not a URL")}
	}
	request.Header.Set("User-Agent", "dendro")
	if d.fresh {
		request.Header.Set("Cache-Control", "max-age=0")
	}
	if d.offset > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", d.offset))
	}
	d.logIn(request)
	client := http.Client{Transport: d.Transport, CheckRedirect: d.checkRedirect}
	if client.Transport == nil {
		client.Transport = usualTransport()
	}
	response, err := client.Do(request) //nolint:bodyclose // d.close does.
	if outer, ok := errors.AsType[*url.Error](err); ok {
		err = outer.Err // The outer error quotes the user and the query.
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return final{unreachableError(err.Error())}
	} else if err != nil {
		return fmt.Errorf("no answer: %w", err)
	}
	d.body = response.Body
	return d.accept(response)
}

func (d *download) accept(response *http.Response) error {
	code := response.StatusCode
	status := strings.TrimSpace(fmt.Sprintf("%d %s", code, http.StatusText(code)))
	switch {
	case code == http.StatusOK: // A server may ignore the range.
		if _, err := io.CopyN(io.Discard, watched{d}, d.offset); err != nil {
			return fmt.Errorf("resuming: %w", err)
		}
		return nil
	case code == http.StatusPartialContent && strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", d.offset)):
		return nil
	case code == http.StatusNotFound || code == http.StatusGone:
		return final{ErrNotFound}
	case code == http.StatusUnauthorized && response.Request != nil && response.Request.Header.Get("Authorization") == "" && response.Request.URL.User == nil:
		return final{unreachableError("the server wants a login; give --auth-file a file with an entry for \"machine " +
			response.Request.URL.Scheme + "://" + response.Request.URL.Host + `"`)}
	case code == http.StatusForbidden: // What a bucket that cannot be listed says of a missing file.
		return final{fmt.Errorf("%w, or not allowed: the server says %s", ErrNotFound, status)}
	case code == http.StatusRequestTimeout || code == http.StatusTooManyRequests || code >= 500:
		if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16); err == nil {
			d.pause = time.Duration(seconds) * time.Second
		}
		return fmt.Errorf("the server says %s", status)
	}
	return final{unreachableError("the server says " + status)}
}

// watched reads the body, and takes each read as a sign of life.
type watched struct{ d *download }

func (w watched) Read(p []byte) (int, error) {
	w.d.watchdog.Reset(cmp.Or(w.d.Stall, 30*time.Second))
	return w.d.body.Read(p)
}

func (c *Client) checkRedirect(next *http.Request, via []*http.Request) error {
	c.logIn(next)
	next.Header.Del("Referer") // It would carry the query to another host.
	switch {
	case len(via) > maxRedirects:
		return final{errors.New("too many redirects")}
	case next.URL.Scheme != "https" && (next.URL.Scheme != "http" || via[len(via)-1].URL.Scheme == "https"):
		return final{fmt.Errorf("refused a redirect from %s to %.20q", via[len(via)-1].URL.Scheme, next.URL.Scheme)}
	}
	return nil
}

package oci

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// maxResumes is how often a download may break.
const maxResumes = 4

// download is the body of an answer. It goes on where it was if the connection breaks or
// stalls. Nothing checks that the parts fit but the digest of the whole.
type download struct {
	// start asks for the rest.
	start   func(offset int64) (io.ReadCloser, error)
	body    io.ReadCloser
	offset  int64
	resumes int
	failed  error
}

func (r *remote) download(ctx context.Context, u *url.URL) (io.ReadCloser, error) {
	d := &download{start: func(offset int64) (io.ReadCloser, error) { return r.request(ctx, u, offset) }}
	var err error
	if d.body, err = d.start(0); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *download) Read(p []byte) (int, error) {
	for d.failed == nil {
		n, err := d.body.Read(p)
		if d.offset += int64(n); err == nil || errors.Is(err, io.EOF) {
			return n, err
		} else if n > 0 {
			return n, nil // The next read fails again.
		} else if d.resumes++; d.resumes > maxResumes {
			d.failed = fmt.Errorf("the download broke %d times: %w", d.resumes, err)
			break
		}
		d.body.Close()
		var body io.ReadCloser
		if body, d.failed = d.start(d.offset); d.failed == nil {
			d.body = body
		}
	}
	return 0, d.failed
}

func (d *download) Close() error { return d.body.Close() }

// watched is a body whose request ends when the server stays silent.
type watched struct {
	body   io.ReadCloser
	timer  *time.Timer
	stall  time.Duration
	cancel context.CancelCauseFunc
}

func (r *remote) request(ctx context.Context, u *url.URL, offset int64) (io.ReadCloser, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	w := &watched{stall: r.stall, cancel: cancel}
	w.timer = time.AfterFunc(r.stall, func() { cancel(fmt.Errorf("the registry sent nothing for %v", r.stall)) })
	response, err := r.get(ctx, u, offset) //nolint:bodyclose // w closes it.
	if w.timer.Stop(); err != nil {
		if cause := context.Cause(ctx); cause != nil {
			err = cause
		}
		cancel(nil)
		return nil, err
	}
	if w.body = response.Body; response.StatusCode == http.StatusOK { // The server ignored the range.
		if _, err := io.CopyN(io.Discard, w, offset); err != nil {
			w.Close()
			return nil, errors.New("the download broke, and then ended early")
		}
	}
	return w, nil
}

func (w *watched) Read(p []byte) (int, error) {
	w.timer.Reset(w.stall)
	defer w.timer.Stop()
	return w.body.Read(p)
}

func (w *watched) Close() error {
	defer w.cancel(nil)
	return w.body.Close()
}

package client

import (
	"context"
	"fmt"
	"io"
	"net"
)

// reply is the body of a successful reply. Its errors say where it ended, and why.
type reply struct {
	io.ReadCloser
	ctx         context.Context
	conn        net.Conn
	path        string
	size, limit int64
	err         error
}

func (r *reply) Read(p []byte) (n int, err error) {
	if r.err != nil {
		return 0, r.err
	}
	n, err = r.ReadCloser.Read(p[:min(int64(len(p)), r.limit+1-r.size)])
	r.size += int64(n)
	if err != nil && r.ctx.Err() != nil {
		// The connection is closed with the context, which looks like the
		// proper end of a reply that states no length.
		err = context.Cause(r.ctx)
	}
	switch {
	case err != nil && err != io.EOF: //nolint:errorlint // A reader returns it as it is.
		err = r.brokeOff(err)
	case r.size > r.limit:
		err = fmt.Errorf("the reply to %s is over the limit of %d bytes", r.path, r.limit)
	}
	r.err = err
	return n, err
}

func (r *reply) brokeOff(err error) error {
	return explain(r.conn, fmt.Errorf("the reply to %s broke off after %d bytes: %w", r.path, r.size, err))
}

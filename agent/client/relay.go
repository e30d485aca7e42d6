package client

import (
	"context"
	"io"
	"net"
)

// Relay is the far end of [Via]. It copies in to the socket of the daemon whose
// run folder is dir, and the replies to out, until the daemon hangs up or ctx
// ends. A read of in may still be under way when it returns.
//
// Deprecated: Only dendro itself needs this.
func Relay(ctx context.Context, dir string, in io.Reader, out io.Writer) error {
	conn, err := dialSocket(ctx, dir)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	go func() {
		// However the requests end, the daemon then hangs up, which ends the replies.
		_, _ = io.Copy(conn, in)
		_ = conn.(*net.UnixConn).CloseWrite()
	}()
	_, err = io.Copy(out, conn)
	return err
}

package agent

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
)

// waiting is a client that has the header of its reply from /v1/wait.
type waiting struct {
	*rig
	conn *net.UnixConn
	in   *bufio.Reader
	body io.Reader
}

func (r *rig) wait(known uint64) *waiting {
	r.Helper()
	body := fmt.Sprintf(`{"checkpoints":%d}`, known)
	conn := r.dial(fmt.Sprintf("POST /v1/wait HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", len(body), body))
	w := &waiting{rig: r, conn: conn, in: bufio.NewReader(conn)}
	w.next()
	return w
}

func (w *waiting) next() {
	w.Helper()
	response, err := http.ReadResponse(w.in, nil) //nolint:bodyclose // The connection is closed.
	w.must(err)
	if w.body = response.Body; response.StatusCode != http.StatusOK {
		w.Fatalf("got %s", response.Status)
	}
}

func (w *waiting) wantCount(want uint64) {
	w.Helper()
	body, err := io.ReadAll(w.body)
	w.must(err)
	var got checkpointCount
	if w.must(json.Unmarshal(body, &got)); got.Checkpoints != want {
		w.Errorf("got %d checkpoints, want %d", got.Checkpoints, want)
	}
}

func TestWait(t *testing.T) {
	r := newRig(t)
	c := r.startForCrowd()
	known := r.settled(1).Checkpoints
	r.wait(known - 1).wantCount(known)
	r.wait(known + 7).wantCount(known) // That client knew an earlier boot.

	w := r.wait(known)
	_, err := io.WriteString(w.conn, postQuote)
	r.must(err)
	w.wantCount(known)
	w.next()

	w = r.wait(known)
	r.must(w.conn.CloseWrite())
	w.wantCount(known)

	w = r.wait(known)
	r.want(true, 1, 1) // A quote makes a new view, and no checkpoint.
	defer c.holdTPM()()
	r.measure(r.boot[1])
	w.wantCount(known + 1)
}

func TestWaitingCrowdShutsNobodyOut(t *testing.T) {
	r := newRig(t)
	r.startForCrowd()
	known := r.settled(1).Checkpoints
	for range maxConnections + 1 {
		r.wait(known)
	}
	r.want(true, 1, 1)
}

package agent

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// pipes is a listener whose connections follow the clock of a synctest bubble.
type pipes struct {
	net.Listener
	arriving chan net.Conn
}

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p.arriving; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p pipes) Close() error { close(p.arriving); return nil }

// dial sends the start of a request, and lets the server do all that it can.
func (p pipes) dial(request string) net.Conn {
	near, far := net.Pipe()
	p.arriving <- far
	send(near, request)
	return near
}

func send(conn net.Conn, text string) {
	if text != "" {
		_, _ = io.WriteString(conn, text) // A reader sees if the server has closed it.
	}
	synctest.Wait()
}

const (
	largeReply = 20 * replyPiece
	getLarge   = "GET /large HTTP/1.1\r\nHost: x\r\n\r\n"
	getSmall   = "GET /small HTTP/1.1\r\nHost: x\r\n\r\n"
	getSlow    = "GET /slow HTTP/1.1\r\nHost: x\r\n\r\n"
	getTPM     = "GET /tpm HTTP/1.1\r\nHost: x\r\n\r\n"
)

func inBubble(t *testing.T, test func(*testing.T, pipes)) {
	synctest.Test(t, func(t *testing.T) {
		zeros := make([]byte, largeReply)
		large := func(w http.ResponseWriter, _ *http.Request) { _, _ = replyWriter{w}.Write(zeros) }
		g := newServer(t.Context(), map[string]route{
			"/small": {http.MethodGet, maxRequest, func(http.ResponseWriter, *http.Request) {}},
			"/large": {http.MethodGet, maxRequest, large},
			"/tpm": get(func(ctx context.Context) (stream, error) {
				return stream{jsonType, func(w io.Writer) error { _, err := w.Write(zeros); return err }}, withTurn(ctx, func() error { return nil })
			}),
			"/slow": {http.MethodGet, maxRequest, func(w http.ResponseWriter, r *http.Request) {
				time.Sleep(3 * clientTimeout)
				large(w, r)
			}},
		}, slog.New(slog.DiscardHandler))
		listener := pipes{arriving: make(chan net.Conn)}
		go func() { _ = g.Serve(listener) }()
		defer g.Close()
		test(t, listener)
	})
}

// served reads a reply, and reports whether it is a whole success.
func served(conn io.Reader) bool {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return err == nil && response.StatusCode == http.StatusOK
}

// isOpen needs no read, which would count as progress.
func isOpen(pipe net.Conn) bool {
	synctest.Wait()
	return pipe.SetDeadline(time.Time{}) == nil
}

func TestStalledClientsAreCutOff(t *testing.T) {
	for name, stall := range map[string]func(pipes) net.Conn{
		"silent":      func(p pipes) net.Conn { return p.dial("") },
		"not reading": func(p pipes) net.Conn { return p.dial(getLarge) },
		"idle":        func(p pipes) net.Conn { c := p.dial(getSmall); served(c); return c },
		"trickling": func(p pipes) net.Conn {
			c := p.dial("GET /small HTTP/1.1\r\nX: ")
			go func() {
				for _, err := c.Write([]byte("x")); err == nil; _, err = c.Write([]byte("x")) {
					time.Sleep(time.Second)
				}
			}()
			return c
		},
		"in the body": func(p pipes) net.Conn {
			c := p.dial("GET /small HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{")
			go served(c)
			return c
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, p pipes) {
				conn := stall(p)
				if time.Sleep(clientTimeout - time.Second); !isOpen(conn) {
					t.Error("cut off early")
				}
				if time.Sleep(2 * time.Second); isOpen(conn) {
					t.Error("still open")
				}
				time.Sleep(time.Second)
			})
		})
	}
}

// dawdler reads a piece at a time, nearly as slowly as it may.
type dawdler struct {
	io.Reader
	read int
}

func (d *dawdler) Read(p []byte) (int, error) {
	if d.read >= 2*replyPiece {
		d.read = 0
		time.Sleep(clientTimeout - time.Second)
	}
	n, err := d.Reader.Read(p)
	d.read += n
	return n, err
}

func TestLongRepliesAreNotIdle(t *testing.T) {
	inBubble(t, func(t *testing.T, p pipes) {
		if !served(&dawdler{Reader: p.dial(getLarge)}) {
			t.Error("a slow reader was cut off")
		}
		if !served(p.dial(getSlow)) {
			t.Error("a client that waited for the daemon was cut off")
		}
	})
}

func TestTheLongestStalledMakesRoom(t *testing.T) {
	inBubble(t, func(t *testing.T, p pipes) {
		start := time.Now()
		waiting, reading := p.dial(getSlow), p.dial(getLarge)
		var stalled []net.Conn
		for i := range maxConnections - 2 {
			stalled = append(stalled, p.dial([]string{"GET /sm", "", getLarge, getTPM}[i%4]))
		}
		send(stalled[0], "a")
		_, _ = io.CopyN(io.Discard, reading, 2*replyPiece)
		synctest.Wait()
		for i := range 8 {
			if !served(p.dial(getTPM)) || isOpen(stalled[i]) || !isOpen(stalled[i+1]) {
				t.Fatalf("newcomer %d did not take the place of stalled client %d alone", i, i)
			}
		}
		if waited := time.Since(start); waited != 0 {
			t.Errorf("the newcomers waited %v", waited)
		}
		if !isOpen(reading) || !served(waiting) {
			t.Error("a client that had not stalled lost its place")
		}
	})
}

func TestNewcomerWaitsIfNobodyHasStalled(t *testing.T) {
	inBubble(t, func(t *testing.T, p pipes) {
		start := time.Now()
		for range maxConnections {
			p.dial(getSlow)
		}
		if !served(p.dial(getSmall)) || time.Since(start) != 3*clientTimeout {
			t.Errorf("got a place after %v, want one at the first reply", time.Since(start))
		}
	})
}

func TestHeaderIsBounded(t *testing.T) {
	inBubble(t, func(t *testing.T, p pipes) {
		for size, want := range map[int]bool{maxRequest - 100: true, 2 * maxRequest: false} {
			conn := p.dial("")
			go func() {
				_, _ = io.WriteString(conn, "GET /small HTTP/1.1\r\nHost: x\r\nX: "+strings.Repeat("x", size)+"\r\n\r\n")
			}()
			if served(conn) != want {
				t.Errorf("a header of %d bytes: want served=%v", size, want)
			}
		}
	})
}

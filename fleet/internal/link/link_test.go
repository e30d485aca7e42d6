package link

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/dendro/internal/cli/dial"
	"example.com/dendro/sml"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

// fake links to a host that calls answer for each request, and hangs up when
// it is idle for as long as an agent does.
func fake(t *testing.T, answer func(w io.Writer, path string)) *Link {
	near, far := net.Pipe()
	l, done := Over(near), make(chan struct{})
	t.Cleanup(func() { l.Close(); <-done })
	go func() {
		defer close(done)
		defer far.Close()
		for in := bufio.NewReader(far); far.SetReadDeadline(time.Now().Add(30*time.Second)) == nil; {
			r, err := http.ReadRequest(in)
			if err != nil {
				return
			}
			_, _ = io.Copy(io.Discard, r.Body)
			answer(far, r.URL.Path)
		}
	}()
	return l
}

func reply(w io.Writer, code int, body string) {
	fmt.Fprintf(w, "HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n%s", code, len(body), body)
}

// endless sends head, and then piece again and again.
func endless(head, piece string, pause time.Duration) func(io.Writer, string) {
	return func(w io.Writer, _ string) {
		for _, err := io.WriteString(w, head); err == nil; _, err = io.WriteString(w, piece) {
			time.Sleep(pause)
		}
	}
}

const ok = "HTTP/1.1 200 OK\r\n"

func TestHostThatMisbehaves(t *testing.T) {
	for want, answer := range map[string]func(io.Writer, string){
		"header is over the limit":  endless(ok, "A: b\r\n", 0),
		"which no agent does":       endless("", "HTTP/1.1 103 Wait\r\n\r\n", 0),
		"malformed":                 endless("", "welcome\n", 0),
		"over the limit of 128 MiB": endless(ok+"Content-Length: 999999999\r\n\r\n", " ", time.Second),
		"over the limit of 1048576": endless(ok+"\r\n", strings.Repeat(" ", 1<<16), 0),
		"answered 500":              endless("HTTP/1.1 500 X\r\n\r\n", strings.Repeat(" ", 1<<10), 0),
		"sent nothing for 30s":      endless(ok, "A", time.Minute),
		"took too long":             endless(ok+"Transfer-Encoding: chunked\r\n\r\n", "1000\r\n"+strings.Repeat(" ", 0x1000)+"\r\n", 3*time.Second),
	} {
		synctest.Test(t, func(t *testing.T) {
			l := fake(t, answer)
			_, err := l.Key(t.Context())
			wantError(t, err, want)
			if l.Wait(t.Context(), 1, nil) == nil {
				t.Errorf("the stream is still in use after %q", want)
			}
		})
		synctest.Test(t, func(t *testing.T) {
			if fake(t, answer).Wait(t.Context(), 1, nil) == nil {
				t.Errorf("a wait passes over %q", want)
			}
		})
	}
}

func TestEndlessEvidence(t *testing.T) {
	s := fake(t, endless("", "", time.Millisecond)).current
	defer replies.release(s)
	_, err := io.Copy(io.Discard, &body{stream: s, from: strings.NewReader("four"), size: maxReply - 3})
	wantError(t, err, errTooLarge.Error())
}

func TestReleasedAgentIsKeptAndPolled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var checkpoints atomic.Uint64
		l := fake(t, func(w io.Writer, path string) {
			if path == "/v1/wait" {
				reply(w, http.StatusNotFound, `{"error":"there is no route"}`)
			} else {
				reply(w, http.StatusOK, fmt.Sprintf(`{"checkpoints":%d,"pem":"key"}`, checkpoints.Load()))
			}
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		if must(t, l.Wait(ctx, 0, nil)); ctx.Err() == nil {
			t.Error("the wait ended without a checkpoint")
		}
		time.AfterFunc(time.Minute, func() { checkpoints.Add(1) })
		must(t, l.Wait(t.Context(), 0, nil))
		if key, err := l.Key(t.Context()); string(key) != "key" {
			t.Errorf("got %q, %v", key, err)
		}
	})
}

func TestHostCannotMakeAWaitSpin(t *testing.T) {
	for _, body := range []string{"", "{", `{"checkpoints":1}`} {
		synctest.Test(t, func(t *testing.T) {
			var asked atomic.Int64
			l := fake(t, func(w io.Writer, _ string) { asked.Add(1); reply(w, http.StatusOK, body) })
			ctx, cancel := context.WithTimeout(t.Context(), 10*minWait)
			defer cancel()
			if must(t, l.Wait(ctx, 1, nil)); ctx.Err() == nil || asked.Load() > 11 {
				t.Errorf("%q was asked for %d times", body, asked.Load())
			}
		})
	}
}

func TestCloseEndsAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := fake(t, func(w io.Writer, _ string) { fmt.Fprint(w, ok+"Content-Length: 2\r\n\r\n") })
		time.AfterFunc(time.Second, l.Close)
		wantError(t, l.Wait(t.Context(), 1, nil), ErrClosed.Error())
	})
}

func TestLargeRepliesShareMemory(t *testing.T) {
	defer func(b *budget) { replies = b }(replies)
	synctest.Test(t, func(t *testing.T) {
		replies = newBudget(freeReply, 3*time.Second)
		large, ended := strings.Repeat(" ", 4*freeReply), make(chan error)
		go func() {
			_, err := fake(t, endless(ok+"\r\n"+large, " ", time.Second)).Quote(t.Context(), sml.QuoteRequest{})
			ended <- err
		}()
		time.Sleep(time.Minute)
		for range 5 {
			l := fake(t, func(w io.Writer, _ string) { reply(w, http.StatusOK, large+"{}") })
			go func() {
				_, err := l.Key(t.Context())
				ended <- err
			}()
		}
		var failures []error
		for range 6 {
			if err := <-ended; err != nil {
				failures = append(failures, err)
			}
		}
		if len(failures) != 1 || replies.left != freeReply {
			t.Fatalf("got %v with %d bytes left; want only the slow host to fail", failures, replies.left)
		}
		wantError(t, failures[0], errCrowded.Error())
	})
}

func TestStrangersAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		defer func() { strangers.size = maxStrangers }()
		strangers.size = 2
		source := dial.Source("192.0.2.1:1234") // That of httptest's requests.
		proven, first, second, late := new(Link), new(Link), new(Link), new(Link)
		closed := func(l *Link) bool {
			synctest.Wait()
			l.mu.Lock()
			defer l.mu.Unlock()
			return l.closed
		}
		strangers.enter(proven, source)
		proven.Proven()
		strangers.enter(first, source)
		time.Sleep(fairTime / 2)
		refused := httptest.NewRecorder()
		if strangers.enter(second, source) {
			_, _, _ = Accept(refused, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/v1/dial?name=a", nil))
		}
		if refused.Code != http.StatusServiceUnavailable {
			t.Errorf("a third stranger got %d", refused.Code)
		}
		if time.Sleep(fairTime/2 + 1); !strangers.enter(late, source) || !closed(first) || closed(second) {
			t.Error("a newcomer did not take the place of the one that had its time")
		}
		if time.Sleep(strangerTime); !closed(second) || !closed(late) || closed(proven) {
			t.Error("want the strangers closed, and the proven link open")
		}
	})
}

func TestAcceptRefuses(t *testing.T) {
	for _, target := range []string{"/v1/dial", "/v1/dial?name=$(x)", "/v1/dial?name=no-websocket"} {
		w := httptest.NewRecorder()
		if _, _, err := Accept(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, target, nil)); err == nil || w.Code < 400 {
			t.Errorf("%s got %d, %v", target, w.Code, err)
		}
	}
}

func TestFramesWithoutDataEndALink(t *testing.T) {
	links := make(chan *Link, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, l, _ := Accept(w, r)
		links <- l
	}))
	defer server.Close()
	host, err := Dial(t.Context(), server.URL, "a")
	must(t, err)
	defer host.Close()
	l := <-links
	defer l.Close()
	for i := 0; i < maxHeader && err == nil; i++ {
		_, err = host.Write(nil)
	}
	wantError(t, l.Wait(t.Context(), 1, nil), "frames without data")
}

package fetch

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var content = []byte(strings.Repeat("0123456789", 1000))

func sumOf(data []byte) Sum {
	sum := sha256.Sum256(data)
	return Sum{int64(len(data)), crypto.SHA256, sum[:]}
}

// serve calls handle with the number of the request, from 1.
func serve(t *testing.T, handle func(n int32, w http.ResponseWriter, r *http.Request)) (string, *atomic.Int32) {
	var count atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(count.Add(1), w, r) }))
	t.Cleanup(server.Close)
	return server.URL, &count
}

func whole(_ int32, w http.ResponseWriter, r *http.Request) {
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}

func half(w http.ResponseWriter) {
	w.Header().Set("Content-Length", fmt.Sprint(len(content)))
	_, _ = w.Write(content[:4321])
	w.(http.Flusher).Flush()
}

func quick() *Client { return &Client{Backoff: time.Microsecond} }

func ignore(io.Reader) error { return nil }

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func TestReadChecksWhatTheConsumerLeaves(t *testing.T) {
	address, _ := serve(t, whole)
	right, weak := sumOf(content), sha1.Sum(content)
	for text, want := range map[string]Sum{
		"its SHA-256 is":         {right.Size, crypto.SHA256, make([]byte, 32)},
		"more than 9999 bytes":   {right.Size - 1, crypto.SHA256, right.Checksum},
		"10000 bytes, not 10001": {right.Size + 1, crypto.SHA256, right.Checksum},
		"as strong as SHA-256":   {right.Size, crypto.SHA1, weak[:]},
		"malformed":              {right.Size, crypto.SHA256, nil},
		"over the limit":         {MaxSize + 1, crypto.SHA256, right.Checksum},
	} {
		wantError(t, quick().Read(t.Context(), address, want, nil, ignore), text)
		wantError(t, quick().Read(t.Context(), address, want, nil, func(io.Reader) error { return io.ErrNoProgress }), text)
	}
	right.Size = -1
	if err := quick().Read(t.Context(), address, right, nil, ignore); err != nil {
		t.Error(err)
	}
	_, err := quick().Bytes(t.Context(), address, 9999)
	wantError(t, err, "over the limit")
}

func TestBrokenDownloadGoesOn(t *testing.T) {
	for _, ranges := range []bool{true, false} {
		address, count := serve(t, func(n int32, w http.ResponseWriter, r *http.Request) {
			switch n {
			case 1:
				w.WriteHeader(http.StatusServiceUnavailable)
			case 2:
				half(w)
			default:
				if got := r.Header.Get("Range"); got != "bytes=4321-" {
					t.Errorf("the range is %q", got)
				}
				if !ranges {
					r.Header.Del("Range")
				}
				whole(n, w, r)
			}
		})
		var progress bytes.Buffer
		err := quick().Read(t.Context(), address, sumOf(content), &progress, ignore)
		if err != nil || !bytes.Equal(progress.Bytes(), content) || count.Load() != 3 {
			t.Errorf("ranges %v: %v after %d bytes and %d requests", ranges, err, progress.Len(), count.Load())
		}
	}
}

func TestStatuses(t *testing.T) {
	for status, requests := range map[int]int32{404: 1, 403: 1, 401: 1, 429: 4, 500: 4} {
		address, count := serve(t, func(_ int32, w http.ResponseWriter, r *http.Request) {
			if user, password, _ := r.BasicAuth(); user != "secret-user" || password != "secret" {
				t.Errorf("logged in as %q with %q", user, password)
			}
			w.WriteHeader(status)
		})
		_, err := quick().Bytes(t.Context(), strings.Replace(address, "//", "//secret-user:secret@", 1)+"?secret", 10)
		if err == nil || strings.Contains(err.Error(), "secret") || count.Load() != requests || errors.Is(err, ErrNotFound) != (status == 404 || status == 403) {
			t.Errorf("%d: %v after %d requests", status, err, count.Load())
		}
	}
}

func TestStallAndCancel(t *testing.T) {
	for _, late := range []bool{false, true} {
		address, _ := serve(t, func(_ int32, w http.ResponseWriter, r *http.Request) {
			if late {
				half(w)
			}
			<-r.Context().Done()
		})
		c := &Client{Attempts: 2, Backoff: time.Microsecond, Stall: 20 * time.Millisecond}
		wantError(t, c.Read(t.Context(), address, sumOf(content), nil, ignore), "silent for 20ms (tried 2 times)")
	}
	ctx, cancel := context.WithCancel(t.Context())
	address, _ := serve(t, func(_ int32, w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusBadGateway)
		cancel()
	})
	if _, err := (&Client{Backoff: time.Hour}).Bytes(ctx, address, 10); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestHTTPS(t *testing.T) {
	plain, count := serve(t, whole)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to, ok := map[string]string{"/moved": "/", "/down": plain, "/loop": "/loop"}[r.URL.Path]; ok {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		w.Header().Set("Content-Encoding", "gzip")
		whole(0, w, r)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	err := quick().Read(t.Context(), strings.Replace(server.URL, "//", "//secret:x@", 1)+"?secret", sumOf(content), nil, ignore)
	if wantError(t, err, "certificate"); strings.Contains(fmt.Sprint(err), "secret") {
		t.Errorf("got %v", err)
	}
	transport := usualTransport().(*http.Transport).Clone()
	transport.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig
	c := &Client{Transport: transport}
	if err := c.Read(t.Context(), server.URL+"/moved", sumOf(content), nil, ignore); err != nil {
		t.Error(err)
	}
	wantError(t, c.Read(t.Context(), server.URL+"/loop", sumOf(content), nil, ignore), "too many redirects")
	if wantError(t, c.Read(t.Context(), server.URL+"/down", sumOf(content), nil, ignore), "refused a redirect"); count.Load() != 0 {
		t.Error("followed the redirect")
	}
}

// Go reads the proxy's variables once, so this needs a process of its own.
func TestProxy(t *testing.T) {
	if os.Getenv("DENDRO_TEST_PROXY") != "" {
		if err := quick().Read(t.Context(), "http://repository.invalid/file", sumOf(content), nil, ignore); err != nil {
			t.Fatal(err)
		}
		return
	}
	proxy, count := serve(t, whole)
	child := exec.Command(os.Args[0], "-test.run=^TestProxy$")
	child.Env = []string{"DENDRO_TEST_PROXY=1", "http_proxy=" + proxy, "GORACE=atexit_sleep_ms=0"}
	if out, err := child.CombinedOutput(); err != nil || count.Load() != 1 {
		t.Errorf("%v after %d requests: %s", err, count.Load(), out)
	}
}

func TestFile(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "a+b c%"), content)
	address, _ := Join("file:"+dir, "a+b c%")
	if err := quick().Read(t.Context(), address, sumOf(content), nil, ignore); err != nil {
		t.Error(err)
	}
	_, err := quick().Bytes(t.Context(), "file://"+dir, 10)
	wantError(t, err, "not a regular file")
	if _, err = quick().Bytes(t.Context(), "file://"+dir+"/none", 10); !errors.Is(err, ErrNotFound) {
		t.Errorf("got %v", err)
	}
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestIndexCache(t *testing.T) {
	address, count := serve(t, whole)
	temp, c := t.TempDir(), &Client{Cache: t.TempDir()}
	t.Setenv("TMPDIR", temp)
	get := func(requests int32) {
		t.Helper()
		f, err := c.Index(t.Context(), sumOf(content), "file://"+temp+"/none", address)
		if err != nil {
			t.Fatal(err)
		}
		got, err := io.ReadAll(f)
		if err = errors.Join(err, f.Close()); err != nil || !bytes.Equal(got, content) || count.Load() != requests {
			t.Fatalf("%v after %d bytes and %d requests", err, len(got), count.Load())
		}
	}
	for _, name := range []string{cachePrefix + "old", "other"} {
		write(t, filepath.Join(c.Cache, name), nil)
		if err := os.Chtimes(filepath.Join(c.Cache, name), time.Time{}, time.Unix(1, 0)); err != nil {
			t.Fatal(err)
		}
	}
	get(1)
	get(1)
	write(t, c.cachePath(sumOf(content)), bytes.Repeat([]byte{'x'}, len(content)))
	get(2)
	get(2)
	if _, err := c.Index(t.Context(), sumOf([]byte("x")), address, "file://"+temp+"/none"); !errors.Is(err, ErrMismatch) {
		t.Errorf("got %v", err)
	}
	if left, _ := os.ReadDir(c.Cache); len(left) != 2 || left[1].Name() != "other" {
		t.Errorf("the cache has %v", left)
	}
	c.Cache = filepath.Join(c.Cache, "other", "cannot be made")
	get(4)
	if left, _ := os.ReadDir(temp); len(left) != 0 {
		t.Errorf("left %v behind", left)
	}
}

package oci

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/dendro/internal/testkit/ocitest"
)

const password = "c0rrect:h0rse"

var encoded = base64.StdEncoding.EncodeToString([]byte("ci:" + password))

// newHome hides the user's own logins from the test.
func newHome(t *testing.T) string {
	home := t.TempDir()
	for key, value := range map[string]string{"HOME": home, "XDG_RUNTIME_DIR": home + "/run", "XDG_CONFIG_HOME": "", "DOCKER_CONFIG": "", "REGISTRY_AUTH_FILE": ""} {
		t.Setenv(key, value)
	}
	return home
}

func write(t *testing.T, file, content string) {
	must(t, os.MkdirAll(filepath.Dir(file), 0o700))
	must(t, os.WriteFile(file, []byte(content), 0o700))
}

func keepsSecrets(t *testing.T, text string) {
	t.Helper()
	if strings.Contains(text, "h0rse") || strings.Contains(text, encoded) {
		t.Errorf("the password is in %q", text)
	}
}

func TestRealRegistry(t *testing.T) {
	home, l := newHome(t), newLayout(t)
	address, storage := ocitest.Registry(t, "ci", password)
	arm := l.Layer(file{Name: "app", Content: "arm"})
	index := l.Index(sample(l), l.Image("linux/arm64", arm))
	from, repository := l.Tag("1", index), "docker://"+address+"/team/app"
	logins := filepath.Join(t.TempDir(), "auth.json")
	ocitest.Skopeo(t, "login", "--tls-verify=false", "--authfile", logins, "-u", "ci", "-p", password, address)
	for tag, format := range map[string]string{"latest": "oci", "docker": "v2s2"} {
		ocitest.Skopeo(t, "copy", "--all", "--format", format, "--dest-tls-verify=false", "--authfile", logins, from, repository+":"+tag)
	}

	refused(t, repository, "401 Unauthorized; check the name, and log in to "+address)
	write(t, home+"/.docker/config.json", `{"auths":{"`+address+`":{"username":"ci","password":"wrong h0rse"}}}`)
	keepsSecrets(t, refused(t, repository, "401 Unauthorized"))
	keepsSecrets(t, refused(t, "docker://ci:"+password+"@"+address+"/team/app", "a password does not belong"))

	t.Setenv("REGISTRY_AUTH_FILE", logins)
	for suffix, name := range map[string]string{"": ":latest", ":docker": ":docker", "@" + index.Digest: "@" + index.Digest, ":9@" + index.Digest: ":9"} {
		packages := mustRead(t, repository+suffix)
		hasFiles(t, packages[0], sampleFiles)
		hasFiles(t, packages[1], map[string]string{"/app": "arm"})
		if p := packages[0]; p.Name != address+"/team/app"+name || (p.Version == index.Digest) == (suffix == ":docker") {
			t.Errorf("%q gives %v", suffix, p.ID)
		}
	}
	refused(t, repository+":none", "404 Not Found")

	stored := filepath.Join(storage, "docker/registry/v2/blobs/sha256", arm.Digest[7:9], arm.Digest[7:], "data")
	write(t, stored, string(ocitest.Gzip(t, ocitest.Tar(t, file{Name: "app", Content: "bad"}))))
	refused(t, repository, arm.Digest+": "+errDiffers.Error())
	mustRead(t, repository, "amd64")
}

// serve answers as a registry would, for the faults that a real one does not make on demand.
func serve(t *testing.T, l *ocitest.Layout, top ocitest.Descriptor) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		d := top
		if base := path.Base(r.URL.Path); strings.Contains(r.URL.Path, "/blobs/") {
			d.Digest = base
		}
		content, err := os.ReadFile(l.Path(d))
		if err != nil {
			t.Error(err)
		}
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
	}
}

func start(t *testing.T, handler http.HandlerFunc) (address string) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestAPinnedDigestIsChecked(t *testing.T) {
	l := newLayout(t)
	refused(t, "docker://"+start(t, serve(t, l, sample(l)))+"/app@"+ocitest.Digest(nil), errDiffers.Error())
}

func TestTokensAndRedirects(t *testing.T) {
	home, l := newHome(t), newLayout(t)
	blobs := serve(t, l, sample(l))
	var broken atomic.Bool
	storage := start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			t.Error("the token followed a redirect")
		} else if broken.Load() {
			panic(http.ErrAbortHandler)
		}
		blobs(w, r)
	})
	address := start(t, func(w http.ResponseWriter, r *http.Request) {
		switch _, given, _ := r.BasicAuth(); {
		case r.URL.Path == "/token" && given == password && r.FormValue("scope") == "repository:app:pull":
			fmt.Fprint(w, `{"token":"t"}`)
		case r.URL.Path == "/token":
			http.Error(w, `{"errors":[{"code":"DENIED","message":"not `+given+`"}]}`, http.StatusForbidden)
		case r.Header.Get("Authorization") != "Bearer t":
			w.Header().Set("WWW-Authenticate", `Bearer realm="http://`+r.Host+`/token",service="test"`)
			w.WriteHeader(http.StatusUnauthorized)
		default:
			http.Redirect(w, r, "http://"+storage+r.URL.Path+"?signature=h0rse", http.StatusTemporaryRedirect)
		}
	})
	write(t, home+"/.docker/config.json", `{"auths":{"`+address+`":{"auth":"`+encoded+`"}}}`)
	hasFiles(t, mustRead(t, "docker://"+address+"/app")[0], sampleFiles)
	keepsSecrets(t, refused(t, "docker://"+address+"/other", "403 Forbidden"))
	broken.Store(true)
	keepsSecrets(t, refused(t, "docker://"+address+"/app", "EOF"))
}

func TestADownloadGoesOn(t *testing.T) {
	l := newLayout(t)
	content := strings.Repeat("x", 5000)
	layer := l.Blob(ocitest.LayerType, ocitest.Tar(t, file{Name: "a", Content: content}))
	whole, err := os.ReadFile(l.Path(layer))
	must(t, err)
	blobs := serve(t, l, l.Image("linux/amd64", layer))
	for _, mode := range []string{"ranges", "no ranges", "always broken"} {
		var asked atomic.Int32
		reference := "docker://" + start(t, func(w http.ResponseWriter, r *http.Request) {
			if strings.HasSuffix(r.URL.Path, layer.Digest) && (asked.Add(1) == 1 || mode == "always broken") {
				w.Header().Set("Content-Length", fmt.Sprint(len(whole)))
				_, _ = w.Write(whole[:2000])
				return
			} else if mode == "no ranges" {
				r.Header.Del("Range")
			}
			blobs(w, r)
		}) + "/app"
		if mode == "always broken" {
			refused(t, reference, "the download broke 5 times")
		} else {
			hasFiles(t, mustRead(t, reference)[0], map[string]string{"/a": content})
		}
	}
}

func TestASilentRegistry(t *testing.T) {
	r := newRemote(name{host: start(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }), repository: "app", tag: "1"})
	defer r.Close()
	r.stall = 10 * time.Millisecond
	if _, err := r.images(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "sent nothing for 10ms") {
		t.Errorf("got %v", err)
	}
}

func TestTLS(t *testing.T) {
	l := newLayout(t)
	blobs := serve(t, l, sample(l))
	plain := start(t, func(http.ResponseWriter, *http.Request) { t.Error("a request left TLS") })
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "/moved/") {
			http.Redirect(w, r, "http://"+plain+r.URL.Path, http.StatusFound)
		} else {
			blobs(w, r)
		}
	}))
	defer server.Close()
	address := server.Listener.Addr().String()
	refused(t, "docker://"+address+"/app", "certificate")
	for repository, want := range map[string]error{"app": nil, "moved": errPlain} {
		r := newRemote(name{host: address, repository: repository, tag: "1"})
		r.guard.next = server.Client().Transport
		if _, err := r.images(t.Context(), nil); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", repository, err, want)
		}
	}
}

// nowhere stands for the network, so that these requests are never sent.
type nowhere struct{}

func (nowhere) RoundTrip(*http.Request) (*http.Response, error) { return nil, http.ErrSchemeMismatch }

func TestPlainHTTPIsOnlyForLoopback(t *testing.T) {
	for host, want := range map[string]bool{
		"127.0.0.1:5000": true, "[::1]:5000": true, "localhost": true, "192.0.2.1:5000": false, "localhost.example": false, "127.0.0.1.example": false,
	} {
		r := newRemote(name{host: host, repository: "app", tag: "1"})
		r.guard.next = nowhere{}
		if _, err := r.images(t.Context(), nil); err == nil || r.guard.plain != want {
			t.Errorf("%s: got %v, and plain is %v", host, err, r.guard.plain)
		}
		r.guard.plain = true
		if _, err := r.images(t.Context(), nil); errors.Is(err, errPlain) == want {
			t.Errorf("%s: after a plain registry, got %v", host, err)
		}
	}
}

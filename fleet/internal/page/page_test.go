package page_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"example.com/dendro/fleet/internal/page"
)

func fetch(path, tag string) *httptest.ResponseRecorder {
	request, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", tag)
	page.Handler().ServeHTTP(reply, request)
	return reply
}

func TestFilesHaveTheirTypeAndThePolicy(t *testing.T) {
	for path, kind := range map[string]string{"/": "text/html", "/static/main.js": "text/javascript", "/static/verdict.css": "text/css", "/static/icon.svg": "image/svg"} {
		reply := fetch(path, "")
		policy := reply.Header().Get("Content-Security-Policy")
		if reply.Code != http.StatusOK || !strings.HasPrefix(reply.Header().Get("Content-Type"), kind) {
			t.Errorf("%s: got %d, %v", path, reply.Code, reply.Header())
		}
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", path, policy)
		}
		if code := fetch(path, reply.Header().Get("ETag")).Code; code != http.StatusNotModified {
			t.Errorf("%s, which the browser has: got %d", path, code)
		}
	}
	for _, path := range []string{"/static/", "/static/none.js", "/page.go"} {
		if code := fetch(path, "").Code; code != http.StatusNotFound {
			t.Errorf("%s: got %d", path, code)
		}
	}
}

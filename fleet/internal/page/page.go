// Package page is the operator's page: static files that use the API from the browser.
package page

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"

	verdict "example.com/dendro/internal/cli/page"
)

//go:embed static
var static embed.FS

// policy allows the page its own files and API, and no script may turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// The system's table of types varies, and with nosniff a wrong one breaks the page.
var types = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handler serves the page at / and its files under /static/. They hold no data, so they need no token.
func Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /static/verdict.css", file("verdict.css", []byte(verdict.Style())))
	entries, _ := static.ReadDir("static") // The build has embedded them.
	for _, entry := range entries {
		name := "static/" + entry.Name()
		data, _ := static.ReadFile(name)
		pattern := "GET /" + name
		if entry.Name() == "index.html" {
			pattern = "GET /{$}"
		}
		mux.Handle(pattern, file(name, data))
	}
	return mux
}

func file(name string, data []byte) http.HandlerFunc {
	tag := fmt.Sprintf(`"%x"`, sha256.Sum256(data))
	return func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Type", types[path.Ext(name)])
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-cache")
		h.Set("ETag", tag)
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(data))
	}
}

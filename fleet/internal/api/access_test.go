package api

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"example.com/dendro/fleet/internal/store/storetest"
)

func TestEachRouteNeedsItsToken(t *testing.T) {
	r := newRig(t, storetest.SQLite(t), false)
	reader := r.as(bearer(get[Token](r, 201, "POST /v1/tokens", `{"name": "reader", "read_only": true}`).Secret))
	lines := []string{"GET /v1/nothing", "PUT /v1/hosts", "POST /v1/dial"}
	for _, route := range new(server).routes() {
		line := route.method + " " + regexp.MustCompile(`{\w+}`).ReplaceAllString(route.path, "1")
		if line != "POST /v1/session" && line != "GET /v1/ear-keys" {
			lines = append(lines, line)
		}
		if route.method != http.MethodGet && route.path != "/v1/session" || route.path == "/v1/tokens" || route.path == "/v1/webhook-secret" {
			reader.refuses(403, line, "", "read-only")
		}
	}
	for _, line := range lines {
		for _, header := range []http.Header{{}, bearer(""), bearer(adminToken[1:]), {"Authorization": {adminToken}}, {"Cookie": {"dendro-fleet=" + adminToken}}} {
			if _, got := r.as(header).do(401, line, ""); got.Get("WWW-Authenticate") == "" {
				t.Errorf("%s does not name its scheme", line)
			}
		}
	}
	reader.do(200, "GET /v1/hosts", "")
	r.as(http.Header{}).do(200, "GET /v1/ear-keys", "")
	if _, got := r.as(http.Header{}).do(200, "GET /", ""); !strings.HasPrefix(got.Get("Content-Security-Policy"), "default-src 'none'") {
		t.Errorf("the page comes with %v", got)
	}
}

// logIn returns a browser with a session, and its cookie.
func (r *rig) logIn(token string) (*rig, *http.Cookie) {
	r.Helper()
	_, header := r.as(http.Header{}).do(200, "POST /v1/session", jsonOf(Login{token}))
	cookie, err := http.ParseSetCookie(header.Get("Set-Cookie"))
	r.must(err)
	return r.as(http.Header{"Cookie": {cookie.Name + "=" + cookie.Value}, "Sec-Fetch-Site": {"same-origin"}}), cookie
}

func (r *rig) sessions() {
	r.as(http.Header{}).refuses(401, "POST /v1/session", `{"token": "guess"}`, "does not know")
	r.as(http.Header{"Sec-Fetch-Site": {"cross-site"}}).refuses(403, "POST /v1/session", jsonOf(Login{adminToken}), "another site")
	browser, cookie := r.logIn(adminToken)
	if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure || strings.Contains(cookie.Value, adminToken) {
		r.Errorf("the cookie is %v", cookie)
	}
	// Another port of the same machine is the same site, and gets the cookie sent.
	for _, from := range []http.Header{{"Sec-Fetch-Site": {"cross-site"}}, {"Sec-Fetch-Site": {"same-site"}}, {"Origin": {"https://other.example"}}} {
		from.Set("Cookie", browser.header.Get("Cookie"))
		r.as(from).refuses(403, "POST /v1/tokens", `{"name": "planted"}`, "another site")
	}
	secret := get[Token](browser, 201, "POST /v1/tokens", `{"name": "viewer", "read_only": true}`).Secret
	if list, _ := r.do(200, "GET /v1/tokens", ""); strings.Contains(string(list), secret) || !strings.Contains(string(list), "viewer") {
		r.Errorf("the list is %s", list)
	}
	browser.do(204, "DELETE /v1/session", "")
	browser.refuses(401, "GET /v1/hosts", "", "log in again")

	viewer, _ := r.logIn(secret)
	if who := get[Token](viewer, 200, "GET /v1/session", ""); who.Name != "viewer" || !who.ReadOnly {
		r.Errorf("logged in as %+v", who)
	}
	viewer.refuses(403, "DELETE /v1/hosts/web", "", "read-only")
	r.do(204, "DELETE /v1/tokens/viewer", "")
	viewer.do(401, "GET /v1/hosts", "")
	r.as(bearer(secret)).do(401, "GET /v1/hosts", "")
}

func TestCookieIsSecureUnderTLS(t *testing.T) {
	browser, cookie := newRig(t, storetest.SQLite(t), true).logIn(adminToken)
	if !cookie.Secure || !strings.HasPrefix(cookie.Name, "__Host-") {
		t.Errorf("the cookie is %v", cookie)
	}
	browser.do(200, "GET /v1/hosts", "")
}

// NewClient opens no connection.
func TestClientKeepsItsTokenOffTheNetwork(t *testing.T) {
	for server, ok := range map[string]bool{
		"http://127.0.0.1:1": true, "http://[::1]:1": true, "http://localhost": true, "https://fleet.example/path": true,
		"http://fleet.example": false, "http://127.0.0.1.example": false, "fleet.example:8470": false, "https://a:b@fleet.example": false,
	} {
		if _, err := NewClient(server, "token", nil); (err == nil) != ok {
			t.Errorf("%s: %v", server, err)
		}
	}
}

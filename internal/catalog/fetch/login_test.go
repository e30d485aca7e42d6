package fetch

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const someLogins = "\ufeff# ours\r\nmachine a.example/team/ login team password #1 # the team's\r\n" +
	"machine A.example\r\n\tlogin all\r\n\tpassword \"2\"\r\ndefault login any password 0\r\n"

func TestALoginGoesOnlyWhereItIsMeantTo(t *testing.T) {
	folder := t.TempDir()
	write := func(name, text string) error { return os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600) }
	err := errors.Join(os.Mkdir(filepath.Join(folder, "auth.conf.d"), 0o700), write("auth.conf", someLogins), write("apt.conf", "other"),
		write("auth.conf.d/b.conf", "machine http://b.example:80 login b password 3"), write("auth.conf.d/empty.conf", ""), write("auth.conf.d/b.bak", "other"))
	logins, readErr := ReadLogins(folder)
	if err != nil || readErr != nil {
		t.Fatal(err, readErr)
	}
	for address, want := range map[string]string{
		"https://a.example/team/x": "team:#1", "https://a.example/teams": "all:2", "https://a.example:8443/": "all:2", "http://b.example/x": "b:3",
		"http://a.example/team/x": ":", "https://x.a.example/": ":", "https://a.example.org/": ":", "http://b.example:81/": ":",
	} {
		request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
		(&Client{Logins: logins}).logIn(request)
		if user, password, _ := request.BasicAuth(); user+":"+password != want {
			t.Errorf("%s gets %s:%s, want %s", address, user, password, want)
		}
	}
}

func TestALoginDoesNotFollowARedirect(t *testing.T) {
	other, _ := serve(t, func(_ int32, w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, len(r.Header.Get("Authorization")))
	})
	own, _ := serve(t, func(_ int32, w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "secret" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		http.Redirect(w, r, other, http.StatusFound)
	})
	c := quick()
	_, err := c.Bytes(t.Context(), own, 10)
	wantError(t, err, "--auth-file")
	c.Logins, _ = parseLogins("machine " + own + " login me password secret")
	if got, err := c.Bytes(t.Context(), own, 10); string(got) != "0" || err != nil {
		t.Errorf("the other server got a login of %s bytes, %v", got, err)
	}
}

func TestBadLoginsAreNotQuoted(t *testing.T) {
	for text, want := range map[string]string{
		"machine h\nlogin me password my secret": "line 2: want",
		"machine me:secret@h":                    "line 1: want",
		"machine h login secret password":        "no value",
	} {
		if _, err := parseLogins(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func FuzzLogins(f *testing.F) {
	f.Add(someLogins[3:])
	f.Fuzz(func(t *testing.T, text string) {
		logins, _ := parseLogins(text)
		for _, l := range logins {
			if l.host == "" {
				t.Error("a login has no host")
			}
		}
	})
}

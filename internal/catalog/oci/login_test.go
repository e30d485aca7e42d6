package oci

import (
	"os"
	"strings"
	"testing"

	"oras.land/oras-go/v2/registry/remote/auth"
)

func TestNames(t *testing.T) {
	pin := "@sha256:" + strings.Repeat("a", 64)
	for text, want := range map[string]string{
		"debian": "docker.io/library/debian:latest", "team/app:1": "docker.io/team/app:1", "index.docker.io/debian:12": "docker.io/library/debian:12",
		"localhost/app": "localhost/app:latest", "[::1]:5000/a/b:c": "[::1]:5000/a/b:c", "Example.com/app" + pin: "example.com/app" + pin,
		"": "", "App": "", "app:": "", "example.com/../x": "", "example.com/a?b": "", "app@sha256:00": "", "app:a/b": "",
	} {
		if n, err := parseName(text); (err != nil) != (want == "") || err == nil && n.String() != want {
			t.Errorf("%q gives %v and %v, want %q", text, n, err, want)
		}
	}
	for _, text := range []string{"u:h0rse@host/app", "u:a/h0rse@x@host/app" + pin, "u:h0rse@shared.example/app"} {
		keepsSecrets(t, refused(t, registryPrefix+text, "a password does not belong"))
	}
}

const helper = `#!/bin/sh
case $1$(cat) in
getexample.com) echo '{"Username":"ci","Secret":"from helper"}' ;;
gethttps://index.docker.io/v1/) echo '{"Username":"<token>","Secret":"refresh"}' ;;
getfails.example) echo h0rse; echo h0rse >&2; exit 1 ;;
getgarbles.example) echo h0rse ;;
*) echo credentials not found in native keychain; exit 1 ;;
esac
`

func TestLogins(t *testing.T) {
	const docker = ".docker/config.json"
	good, pair := auth.Credential{Username: "ci", Password: password}, `{"auth":"`+encoded+`"}`
	plain := `{"auths":{"example.com":` + pair + `}}`
	for _, test := range []struct {
		file, content, image string
		want                 auth.Credential
		cause                string
	}{
		{docker, plain, "example.com/app", good, ""},
		{docker, "\ufeff" + plain + "\r\n", "example.com/app", good, ""},
		{"run/containers/auth.json", plain, "example.com/app", good, ""},
		{".config/containers/auth.json", plain, "example.com/app", good, ""},
		{docker, plain, "example.com:5000/app", auth.EmptyCredential, ""},
		{docker, plain, "example.com.example/app", auth.EmptyCredential, ""},
		{docker, "", "example.com/app", auth.EmptyCredential, ""},
		{docker, `{"auths":{"https://index.docker.io/v1/":` + pair + `}}`, "debian", good, ""},
		{docker, `{"auths":{"example.com":{"auth":"YTpi"},"example.com/team":` + pair + `,"example.com/team/a":{"auth":"YTpi"}}}`, "example.com/team/app", good, ""},
		{docker, `{"credHelpers":{"example.com":"test"},"credsStore":"none"}`, "example.com/app", auth.Credential{Username: "ci", Password: "from helper"}, ""},
		{docker, `{"credsStore":"test"}`, "debian", auth.Credential{RefreshToken: "refresh"}, ""},
		{docker, `{"credsStore":"test"}`, "other.example/app", auth.EmptyCredential, ""},
		{docker, `{"credsStore":"test"}`, "fails.example/app", auth.EmptyCredential, "failed: exit status 1"},
		{docker, `{"credsStore":"test"}`, "garbles.example/app", auth.EmptyCredential, "no valid answer"},
		{docker, `{"credsStore":"none"}`, "example.com/app", auth.EmptyCredential, "not found"},
		{docker, `{"credsStore":"x/../y"}`, "example.com/app", auth.EmptyCredential, "not the name of a program"},
		{docker, `{"auths":{"example.com":{"auth":"h0rse"}}}`, "example.com/app", auth.EmptyCredential, "not USER:PASSWORD"},
		{docker, `{"auths":h0rse}`, "example.com/app", auth.EmptyCredential, "config.json: not a valid file"},
	} {
		home := newHome(t)
		t.Setenv("PATH", home+":"+os.Getenv("PATH"))
		write(t, home+"/docker-credential-test", helper)
		write(t, home+"/"+test.file, test.content)
		n, err := parseName(test.image)
		must(t, err)
		got, err := findCredential(t.Context(), n)
		if got != test.want || (err != nil) != (test.cause != "") || err != nil && !strings.Contains(err.Error(), test.cause) {
			t.Errorf("%s for %s gives %v and %v", test.content, test.image, got, err)
		} else if err != nil {
			keepsSecrets(t, err.Error())
		}
	}
}

func FuzzName(f *testing.F) {
	f.Add("example.com:5000/team/app:1")
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := parseName(text); err == nil {
			if again, err := parseName(n.String()); err != nil || again.String() != n.String() {
				t.Errorf("%v reads back as %v, %v", n, again, err)
			}
		}
	})
}

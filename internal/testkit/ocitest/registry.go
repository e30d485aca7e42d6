package ocitest

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

// Registry runs docker-registry on loopback, in plain http and for one user, until the test ends.
// It returns its address, and the folder that holds its blobs.
func Registry(t testing.TB, user, password string) (address, storage string) {
	dir := t.TempDir()
	hashed, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	must(t, err)
	storage, users, config := filepath.Join(dir, "storage"), filepath.Join(dir, "htpasswd"), filepath.Join(dir, "config.yml")
	must(t, os.WriteFile(users, fmt.Appendf(nil, "%s:%s\n", user, hashed), 0o600))
	must(t, os.WriteFile(config, fmt.Appendf(nil, `version: 0.1
log: {level: info, accesslog: {disabled: true}}
storage: {filesystem: {rootdirectory: %q}}
http: {addr: "127.0.0.1:0", secret: test}
auth: {htpasswd: {realm: test, path: %q}}
`, storage, users), 0o600))
	command := exec.CommandContext(t.Context(), "docker-registry", "serve", config)
	command.Env = []string{} // It takes each REGISTRY_ variable as a setting.
	log, err := command.StderrPipe()
	must(t, err)
	must(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() }) // The context has killed it.
	listening, said := regexp.MustCompile(`listening on (127\.0\.0\.1:\d+)`), ""
	for lines := bufio.NewScanner(log); lines.Scan(); said += lines.Text() + "\n" {
		if match := listening.FindStringSubmatch(lines.Text()); match != nil {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return match[1], storage
		}
	}
	t.Fatalf("docker-registry did not start:\n%s", said)
	return "", ""
}

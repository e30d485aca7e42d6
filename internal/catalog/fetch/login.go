package fetch

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"example.com/dendro/internal/format/input"
)

// Login is an entry of a file like apt's auth.conf.
type Login struct {
	scheme, host, port, path string
	user, password           string
}

// ReadLogins reads a file in the format of netrc. Of a folder such as /etc/apt, it reads
// auth.conf and auth.conf.d/*.conf. No error quotes a file, as any word may be a password.
func ReadLogins(path string) (logins []Login, err error) {
	files := []string{path}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		if files, err = loginFiles(path); err != nil {
			return nil, err
		}
	}
	for _, file := range files {
		more, err := readLoginFile(file)
		if err != nil {
			return nil, err
		}
		logins = append(logins, more...)
	}
	if len(logins) == 0 {
		return nil, fmt.Errorf("%s has no login; want lines such as: machine apt.example.com login NAME password WORD", path)
	}
	return logins, nil
}

func loginFiles(folder string) (files []string, err error) {
	if filepath.Base(folder) != "auth.conf.d" {
		if _, err := os.Stat(filepath.Join(folder, "auth.conf")); !errors.Is(err, os.ErrNotExist) {
			files = append(files, filepath.Join(folder, "auth.conf"))
		}
		folder = filepath.Join(folder, "auth.conf.d")
	}
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".conf" && !entry.IsDir() {
			files = append(files, filepath.Join(folder, entry.Name()))
		}
	}
	return files, nil
}

func readLoginFile(path string) (logins []Login, err error) {
	if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() && info.Size() == 0 {
		return nil, err
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := input.ReadList(f, "a list of logins")
	if err == nil {
		logins, err = parseLogins(string(text))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return logins, nil
}

// parseLogins passes over the entry "default", which would send its password to every server.
func parseLogins(text string) (logins []Login, err error) {
	var key string // the word whose value comes next
	entry := &Login{}
	number := 0
	for line := range strings.Lines(text) {
		number++
		for _, word := range strings.Fields(line) {
			if key == "" && word[0] == '#' {
				break
			} else if len(word) > 1 && word[0] == '"' && word[len(word)-1] == '"' {
				word = word[1 : len(word)-1]
			}
			switch was := key; {
			case was == "machine":
				l, ok := parseMachine(word)
				if !ok {
					return nil, fmt.Errorf(`line %d: want [http[s]://]HOST[:PORT][/PATH] after "machine"`, number)
				}
				logins = append(logins, l)
				entry = &logins[len(logins)-1]
			case was == "login":
				entry.user = word
			case was == "password":
				entry.password = word
			case was == "account":
			case word == "default":
				entry = &Login{}
			case word == "machine", word == "login", word == "password", word == "account":
				key = word
				continue
			default:
				return nil, fmt.Errorf(`line %d: want "machine", "login" or "password", each with one word after it`, number)
			}
			key = ""
		}
	}
	if key != "" {
		return nil, fmt.Errorf("line %d: %q has no value", number, key)
	}
	return logins, nil
}

// parseMachine takes a host without a scheme for https, so that a password is sent in clear only on request.
func parseMachine(word string) (Login, bool) {
	if !strings.Contains(word, "://") {
		word = "https://" + word
	}
	u, err := url.Parse(word)
	if err != nil || u.Hostname() == "" || u.User != nil {
		return Login{}, false
	}
	return Login{scheme: u.Scheme, host: u.Hostname(), port: u.Port(), path: strings.TrimRight(u.Path, "/")}, true
}

func (l Login) fits(u *url.URL) bool {
	port := u.Port()
	if port == "" {
		port = map[string]string{"http": "80", "https": "443"}[u.Scheme]
	}
	return l.scheme == u.Scheme && strings.EqualFold(l.host, u.Hostname()) && (l.port == "" || l.port == port) &&
		strings.HasPrefix(u.Path+"/", l.path+"/")
}

// logIn gives a request the first login that fits its URL, unless that has its own.
func (c *Client) logIn(request *http.Request) {
	request.Header.Del("Authorization") // A redirect would take it to any port, path or subdomain.
	for _, l := range c.Logins {
		if request.URL.User == nil && l.fits(request.URL) {
			request.SetBasicAuth(l.user, l.password)
			return
		}
	}
}

// WithoutLogin returns a URL without its user and password.
func WithoutLogin(address string) string {
	u, err := url.Parse(address)
	if err != nil || u.User == nil {
		return address
	}
	u.User = nil
	return u.String()
}

package fetch

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// Redact returns a URL without its user, password and query, any of which may be
// a secret. Nothing else of a URL may be shown.
func Redact(address string) string {
	u, err := url.Parse(address)
	scheme, rest, ok := strings.Cut(address, "://")
	if scheme += "://"; !ok {
		scheme, rest = "", address
	}
	at := strings.LastIndexByte(rest, '@')
	if err == nil { // Some repositories have folders such as @group.
		at = strings.LastIndexByte(strings.ReplaceAll(rest, "/@", "//"), '@')
	}
	// A slash or a '#' in a password makes the user look like a host, and the rest like a path.
	if at >= 0 && (err != nil || u.User != nil || u.Opaque != "" || strings.Contains(u.Host, ":")) {
		address = scheme + rest[at+1:]
	} else if host, _, ok := strings.Cut(rest, ":"); ok && err != nil { // A space in a password cuts a URL short.
		address = scheme + host + ":…"
	}
	if end := strings.IndexAny(address, "?#"); end >= 0 {
		return address[:end]
	}
	return address
}

// Check fails unless a [Client] can fetch from the URL.
func Check(address string) error {
	_, err := parse(address)
	return err
}

func parse(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	switch {
	case err != nil: // Its message would quote the password.
		return nil, fmt.Errorf("%q is not a URL", Redact(address))
	case u.Scheme == "file" && (u.Host != "" && u.Host != "localhost" || !strings.HasPrefix(u.Path, "/")):
		return nil, fmt.Errorf("%q: want an absolute path, as in file:///srv/repository", Redact(address))
	case u.Scheme != "file" && (u.Scheme != "http" && u.Scheme != "https" || u.Host == ""):
		return nil, fmt.Errorf("%q: want an http, https or file URL", Redact(address))
	}
	return u, nil
}

// ErrOutside is the error for a name that leads out of its repository.
var ErrOutside = errors.New("the name leads out of the repository")

// CheckName fails for a name that [Join] would refuse.
func CheckName(name string) error {
	if name == "" || name[0] == '/' || slices.Contains(strings.Split(name, "/"), "..") ||
		strings.Contains(name, `\`) || strings.Contains(name, "://") || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%.200q: %w", name, ErrOutside)
	}
	return nil
}

// Join returns the URL of a file below base. The name may come from an index: it
// is taken literally, and cannot lead anywhere else.
func Join(base, name string) (string, error) {
	u, err := parse(base)
	if err != nil {
		return "", err
	}
	if err := CheckName(name); err != nil {
		return "", err
	}
	below := &url.URL{Path: path.Clean("/" + name)}
	// Amazon S3 reads a plus as a space.
	u.RawPath = strings.TrimRight(u.EscapedPath(), "/") + strings.ReplaceAll(below.EscapedPath(), "+", "%2B")
	if u.Path, err = url.PathUnescape(u.RawPath); err != nil {
		return "", fmt.Errorf("%q is not a URL", Redact(base))
	}
	return u.String(), nil
}

// localPath returns the file that a file: URL names.
func localPath(u *url.URL) string {
	if filepath.VolumeName(u.Path[1:]) != "" { // file:///C:/repository
		return filepath.FromSlash(u.Path[1:])
	}
	return filepath.FromSlash(u.Path)
}

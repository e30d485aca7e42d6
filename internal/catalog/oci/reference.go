package oci

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"oras.land/oras-go/v2/registry"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/unpack"
)

const (
	registryPrefix = "docker://"
	dockerPrefix   = "docker-archive:"
	hub            = "docker.io"
)

var localPrefixes = []string{"oci:", "oci-archive:", dockerPrefix}

// Is reports whether an argument is for [Read]: it has the prefix of an image, or it is
// a folder with an OCI layout, or a tar archive.
func Is(argument string) bool {
	if prefix, _ := cutLocalPrefix(argument); prefix != "" || strings.HasPrefix(argument, registryPrefix) {
		return true
	} else if _, err := os.Stat(filepath.Join(argument, "oci-layout")); err == nil {
		return true
	}
	if len(input.Peek(argument)) == 0 { // Reading would spoil a pipe.
		return false
	}
	f, err := os.Open(argument)
	if err != nil {
		return false
	}
	defer f.Close()
	content, err := unpack.NewBudget(-1).Open(f)
	if err != nil {
		return false
	}
	defer content.Close()
	return startsAsTar(content)
}

func startsAsTar(r io.Reader) bool {
	var header [512]byte
	_, err := io.ReadFull(r, header[:])
	return err == nil && (string(header[257:263]) == "ustar\x00" || string(header[257:265]) == "ustar  \x00")
}

func cutLocalPrefix(reference string) (prefix, rest string) {
	for _, prefix := range localPrefixes {
		if rest, ok := strings.CutPrefix(reference, prefix); ok {
			return prefix, rest
		}
	}
	return "", reference
}

func openSource(ctx context.Context, reference string) (source, error) {
	if rest, ok := strings.CutPrefix(reference, registryPrefix); ok {
		if withoutPassword(reference) != reference {
			return nil, errors.New("a password does not belong in the name of an image; use docker login or podman login")
		}
		name, err := parseName(rest)
		if err != nil {
			return nil, err
		}
		return newRemote(name), nil
	}
	prefix, rest := cutLocalPrefix(reference)
	path, tag, err := splitTag(rest)
	if err != nil {
		return nil, err
	}
	return openLayout(ctx, path, tag, prefix == dockerPrefix)
}

// splitTag splits PATH[:TAG], where both may have colons, after the longest path that exists.
func splitTag(text string) (path, tag string, err error) {
	_, err = os.Stat(text)
	for end := len(text); end > 0; end = strings.LastIndexByte(text[:end], ':') {
		if _, err := os.Stat(text[:end]); err == nil {
			return text[:end], strings.TrimPrefix(text[end:], ":"), nil
		}
	}
	return "", "", withoutPath(err)
}

func withoutPath(err error) error {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return cause.Err
	}
	return err
}

// withoutPassword hides what precedes an @ that does not start a digest.
func withoutPassword(reference string) string {
	rest, ok := strings.CutPrefix(reference, registryPrefix)
	if !ok {
		return reference
	}
	at := strings.LastIndexByte(rest, '@')
	if at >= 0 && strings.HasPrefix(rest[at:], "@sha") && !strings.Contains(rest[at:], "/") {
		at = strings.LastIndexByte(rest[:at], '@')
	}
	if at < 0 {
		return reference
	}
	return registryPrefix + "***" + rest[at:]
}

// name is an image's name in a registry. It has a tag, a digest or both.
type name struct {
	host, repository, tag string
	digest                digest
}

// parseName fills in what Docker does: debian is docker.io/library/debian:latest.
func parseName(text string) (n name, err error) {
	text, pinned, isPinned := strings.Cut(text, "@")
	if isPinned {
		if n.digest, err = parseDigest(pinned); err != nil {
			return n, err
		}
	}
	host, rest, ok := strings.Cut(text, "/")
	if !ok || !strings.ContainsAny(host, ".:") && host != "localhost" {
		host, rest = hub, text
	}
	n.host = canonicalHost(host)
	var tagged bool
	if n.repository, n.tag, tagged = strings.Cut(rest, ":"); !tagged && !isPinned {
		n.tag = "latest"
	}
	if n.host == hub && !strings.Contains(n.repository, "/") {
		n.repository = "library/" + n.repository
	}
	parts := registry.Reference{Registry: n.host, Repository: n.repository, Reference: n.tag}
	if parts.ValidateRegistry() != nil || parts.ValidateRepository() != nil || tagged && parts.ValidateReferenceAsTag() != nil {
		return n, errors.New("not the name of an image, which is [HOST[:PORT]/]repository[:TAG][@DIGEST]")
	}
	return n, nil
}

func canonicalHost(host string) string {
	if host = strings.ToLower(host); slices.Contains([]string{"index.docker.io", "registry-1.docker.io"}, host) {
		return hub
	}
	return host
}

// String keeps the digest of an image that has no tag, so that no other image replaces it.
func (n name) String() string {
	if n.tag == "" {
		return fmt.Sprintf("%s/%s@%s", n.host, n.repository, n.digest)
	}
	return fmt.Sprintf("%s/%s:%s", n.host, n.repository, n.tag)
}

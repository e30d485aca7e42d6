package oci

import (
	"context"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"
)

// maxDocument is the size up to which registries take a manifest. A configuration gets the same.
const maxDocument = 4 << 20

var errDiffers = errors.New("the content differs from its digest")

// digest has been checked to be ALGORITHM:HEX, so it is safe in a path, a URL and a message.
type digest string

func parseDigest(text string) (digest, error) {
	algorithm, digits, _ := strings.Cut(text, ":")
	if (algorithm == "sha256" && len(digits) == 64 || algorithm == "sha512" && len(digits) == 128) && strings.Trim(digits, "0123456789abcdef") == "" {
		return digest(text), nil
	}
	return "", fmt.Errorf("%.140q is no sha256 or sha512 digest", text)
}

func digestOf(content []byte) digest { return digest(fmt.Sprintf("sha256:%x", sha256.Sum256(content))) }

func (d digest) newHash() hash.Hash {
	if strings.HasPrefix(string(d), "sha512:") {
		return sha512.New()
	}
	return sha256.New()
}

func (d digest) check(h hash.Hash) error {
	if _, digits, _ := strings.Cut(string(d), ":"); digits != fmt.Sprintf("%x", h.Sum(nil)) {
		return errDiffers
	}
	return nil
}

func (d digest) checkBytes(content []byte) error {
	h := d.newHash()
	h.Write(content)
	return d.check(h)
}

// blob is a manifest, a configuration or a layer.
type blob struct {
	digest digest
	size   int64
	// manifest is set for what a registry serves as a manifest.
	manifest bool
	// member is the file of a layer in Docker's archive, where the digest is of the unpacked layer.
	member string
}

// path is the blob's file in a layout or an archive.
func (b blob) path() string {
	if b.member != "" {
		return b.member
	}
	return "blobs/" + strings.Replace(string(b.digest), ":", "/", 1)
}

func readAll(r io.Reader) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, maxDocument+1))
	if len(content) > maxDocument {
		return nil, fmt.Errorf("over the limit of %d MiB", maxDocument>>20)
	}
	return content, err
}

// readDocument returns a small blob once it is checked.
func readDocument(ctx context.Context, from source, b blob) ([]byte, error) {
	r, err := from.open(ctx, b)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	content, err := readAll(r)
	if err != nil {
		return nil, err
	} else if int64(len(content)) != b.size {
		return nil, errDiffers
	}
	return content, b.digest.checkBytes(content)
}

// decode refuses a document whose lists would take far more memory than its text.
func decode[T any](content []byte) (value T, err error) {
	const maxObjects = 1 << 16
	if strings.Count(string(content), "{") > maxObjects || strings.Count(string(content), ",") > 4*maxObjects {
		return value, errors.New("the JSON has too many elements")
	} else if err := json.Unmarshal(content, &value); err != nil {
		return value, fmt.Errorf("not valid JSON of its kind: %w", err)
	}
	return value, nil
}

// meter reports what it reads, and stops when it is told to.
type meter struct {
	r     io.Reader
	count func(n int) error
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	if stop := m.count(n); stop != nil {
		return 0, stop
	}
	return n, err
}

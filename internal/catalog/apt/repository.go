package apt

import (
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/pgp"
	"example.com/dendro/internal/format/unpack"
)

type repository struct {
	config  Config
	client  *fetch.Client
	release *release
	index   catalog.Index
}

// Open fetches a suite's Release file, and checks its signature, suite and dates.
// The repository may be used concurrently.
func Open(ctx context.Context, c Config, client *fetch.Client, now time.Time) (catalog.Repository, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	keyring, err := pgp.ParseKeyring(c.Keyring)
	if err != nil {
		return nil, fmt.Errorf("the keyring: %w", err)
	}
	keyring.Only, keyring.AllowFuture = c.Fingerprints, c.IgnoreDate
	r := &repository{config: c, client: client}
	text, err := r.signedText(ctx, keyring, now)
	if err != nil {
		return nil, err
	}
	if r.release, err = parseRelease(text); err != nil {
		return nil, fmt.Errorf("the Release file: %w", err)
	}
	if r.release.date.IsZero() {
		r.release.date = r.index.Date // the signature's
	}
	if err := r.release.check(c, now); err != nil {
		return nil, fmt.Errorf("the Release file: %w", err)
	}
	r.index.Date, r.index.Family = r.release.date, r.release.family(r.index.Signer)
	return r, nil
}

// signedText returns what a key of the keyring signed, and notes the signer.
func (r *repository) signedText(ctx context.Context, keyring *pgp.Keyring, now time.Time) (text []byte, err error) {
	get := func(name string, limit int64) ([]byte, error) {
		address, err := fetch.Join(r.config.URL, r.config.folder()+name)
		if err != nil {
			return nil, err
		}
		return r.client.Bytes(ctx, address, limit)
	}
	var signer pgp.Signer
	file, err := get("InRelease", maxRelease)
	switch missing := err; {
	case err == nil:
		if text, signer, err = keyring.VerifyClear(file, now); err != nil {
			return nil, fmt.Errorf("InRelease: %w", err)
		}
	case !errors.Is(err, fetch.ErrNotFound):
		return nil, err
	default:
		if file, err = get("Release", maxRelease); errors.Is(err, fetch.ErrNotFound) {
			return nil, fmt.Errorf("%w, nor is Release; check the URL and the suite", missing)
		} else if err != nil {
			return nil, err
		}
		signature, err := get("Release.gpg", maxSignature)
		if errors.Is(err, fetch.ErrNotFound) {
			return nil, errors.New("the repository is not signed: it has neither InRelease nor Release.gpg")
		} else if err != nil {
			return nil, err
		}
		if signer, err = keyring.VerifyDetached(file, signature, now); err != nil {
			return nil, fmt.Errorf("the signature in Release.gpg: %w", err)
		}
		text = file
	}
	r.index = catalog.Index{Signer: signer.Fingerprint, Identity: signer.Identity, Date: signer.Date, Sum: sha256.Sum256(file)}
	return text, nil
}

func (r *repository) Index() catalog.Index { return r.index }

// suffixes are in the order of preference.
var suffixes = []string{".zst", ".xz", ".gz", ".bz2", ".lzma", ""}

// lists reports whether the Release file has an index, in any compression.
func (r *repository) lists(name string) bool {
	return slices.ContainsFunc(suffixes, func(suffix string) bool {
		_, ok := r.release.files[name+suffix]
		return ok
	})
}

// readIndex hands on the text of an index, once the whole file has been checked.
// A Release lists forms that the server need not have, so it tries each.
func (r *repository) readIndex(ctx context.Context, name string, read func(io.Reader) error) error {
	var missing error
	for _, suffix := range suffixes {
		sum, ok := r.release.files[name+suffix]
		if !ok {
			continue
		}
		file, err := r.fetchIndex(ctx, name+suffix, sum)
		if errors.Is(err, fetch.ErrNotFound) {
			if missing == nil {
				missing = err
			}
			continue
		} else if err != nil {
			return err
		}
		defer file.Close()
		text, err := unpack.NewBudget(sum.Size).Open(interruptible{ctx, file})
		if err == nil {
			defer text.Close()
			err = read(text)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name+suffix, err)
		}
		return nil
	}
	if missing == nil {
		missing = fmt.Errorf("%s: %w in the Release file", name, fetch.ErrNotFound)
	}
	return missing
}

func (r *repository) fetchIndex(ctx context.Context, name string, sum fetch.Sum) (io.ReadCloser, error) {
	if sum.Size > maxIndex {
		return nil, fmt.Errorf("%s is over the limit of %d GiB", name, maxIndex>>30)
	}
	names := []string{name}
	if r.release.fields["acquire-by-hash"] == "yes" { // This name stays right while a mirror is being updated.
		folder := strings.ReplaceAll(sum.Algorithm.String(), "-", "")
		names = []string{fmt.Sprintf("%s/by-hash/%s/%x", path.Dir(name), folder, sum.Checksum), name}
	}
	for i, name := range names {
		var err error
		if names[i], err = fetch.Join(r.config.URL, r.config.folder()+name); err != nil {
			return nil, err
		}
	}
	return r.client.Index(ctx, sum, names...)
}

// interruptible ends the seconds that a large index takes, when the context does.
type interruptible struct {
	ctx context.Context
	r   io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	if i.ctx.Err() != nil {
		return 0, context.Cause(i.ctx)
	}
	return i.r.Read(p)
}

func (r *repository) Fetch(ctx context.Context, offer catalog.Offer, algorithms []crypto.Hash, progress io.Writer) (*catalog.Package, error) {
	address, err := fetch.Join(r.config.URL, offer.Location)
	if err != nil {
		return nil, err
	}
	var p *catalog.Package
	want := fetch.Sum{Size: offer.Size, Algorithm: offer.Algorithm, Checksum: offer.Checksum}
	err = r.client.Read(ctx, address, want, progress, func(file io.Reader) (err error) {
		if p, err = contents.Deb(file, algorithms); err != nil {
			return err
		}
		// Otherwise a revoked version could come in under another number.
		if !strings.EqualFold(p.Name, offer.Name) || p.Arch != offer.Arch || strings.TrimPrefix(p.Version, "0:") != strings.TrimPrefix(offer.Version, "0:") {
			return fmt.Errorf("%w: it is %s %s for %s, not %s %s for %s", fetch.ErrMismatch, p.Name, p.Version, p.Arch, offer.Name, offer.Version, offer.Arch)
		}
		p.ID = offer.ID
		return nil
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

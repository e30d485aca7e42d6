package rpm

import (
	"context"
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/pgp"
)

const (
	repomdName    = "repodata/repomd.xml"
	maxRepomd     = 4 << 20
	maxSignature  = 1 << 20
	maxSignatures = 8
)

// Config names a repository. A catalog stores it as JSON.
type Config struct {
	// URL is that of the folder which holds repodata.
	URL string `json:"url"`
	// Keyring has the public keys that may sign repomd.xml, or else the packages.
	Keyring []byte `json:"keyring"`
}

// Name is the same for each spelling of the URL, and has no credentials.
func (c Config) Name() string { return strings.TrimRight(fetch.Redact(c.URL), "/") }

type repository struct {
	url     string
	client  *fetch.Client
	keyring *pgp.Keyring
	now     time.Time
	index   catalog.Index
	parts   map[string]part
}

// Open reads repomd.xml, and checks repomd.xml.asc if there is one.
//
// Without one, the index has no Signer and no Date, and is only a hint: Fetch then wants
// each package signed by the keyring. The caller must refuse such an index where it has
// seen a signed one, as the store does.
func Open(ctx context.Context, config Config, client *fetch.Client, now time.Time) (catalog.Repository, error) {
	address, err := fetch.Join(config.URL, repomdName)
	if err != nil {
		return nil, err
	} else if strings.Contains(config.Name(), "$") {
		return nil, fmt.Errorf("%s: write out variables such as $releasever and $basearch", config.Name())
	}
	r := &repository{url: config.URL, client: client, now: now}
	keys, err := pgp.Binary(config.Keyring)
	if err == nil {
		r.keyring, err = pgp.ParseKeyring(keys)
	}
	if err != nil {
		return nil, fmt.Errorf("the keyring of %s: %w", config.Name(), err)
	}
	text, err := client.Bytes(ctx, address, maxRepomd)
	if err != nil {
		return nil, err
	}
	signer, err := r.signer(ctx, text)
	if err != nil {
		return nil, err
	}
	var date time.Time
	if r.parts, date, err = parseRepomd(text); err != nil {
		return nil, fmt.Errorf("%s: %w", fetch.Redact(address), err)
	}
	// Nothing in an index says that it updates another, and an unsigned one could lie. The operator's keys cannot.
	family := fmt.Sprintf("rpm %x", sha256.Sum256(keys))
	r.index = catalog.Index{Signer: signer.Fingerprint, Identity: signer.Identity, Sum: sha256.Sum256(text), Family: family}
	// Anyone can write an unsigned date, and a late one would shut out every true index.
	if signer.Fingerprint != "" {
		if date.After(now.Add(pgp.Skew)) {
			return nil, fmt.Errorf("%s is dated %s, in the future; check this machine's clock", fetch.Redact(address), date.Format(time.RFC3339))
		} else if date.Unix() <= 0 { // A reproducible build leaves out the dates.
			date = signer.Date
		}
		r.index.Date = date
	}
	return r, nil
}

// signer returns no signer only if the server says that it has no signature.
func (r *repository) signer(ctx context.Context, repomd []byte) (pgp.Signer, error) {
	address, err := fetch.Join(r.url, repomdName+".asc")
	if err != nil {
		return pgp.Signer{}, err
	}
	signature, err := r.client.Bytes(ctx, address, maxSignature)
	if errors.Is(err, fetch.ErrNotFound) {
		return pgp.Signer{}, nil
	} else if err != nil {
		return pgp.Signer{}, err
	}
	signer, err := r.keyring.VerifyDetached(repomd, signature, r.now)
	if err != nil {
		return signer, fmt.Errorf("%s: %w", fetch.Redact(address), err)
	}
	return signer, nil
}

func (r *repository) Index() catalog.Index { return r.index }

func (r *repository) Fetch(ctx context.Context, offer catalog.Offer, algorithms []crypto.Hash, progress io.Writer) (*catalog.Package, error) {
	var vouch func(signatures, h *header) error
	if r.index.Signer == "" {
		vouch = r.vouch
	}
	var p *catalog.Package
	err := r.download(ctx, offer, progress, func(file io.Reader) (err error) {
		// A revoked package must not come in under another's name.
		if p, err = read(file, offer.Size, algorithms, vouch); err == nil && p.ID != offer.ID {
			err = fmt.Errorf("the package is %s, and the index says %s", spell(p.ID), spell(offer.ID))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

func (r *repository) download(ctx context.Context, offer catalog.Offer, progress io.Writer, consume func(io.Reader) error) error {
	address, err := fetch.Join(r.url, offer.Location)
	if err != nil {
		return err
	}
	return r.client.Read(ctx, address, fetch.Sum{Size: offer.Size, Algorithm: offer.Algorithm, Checksum: offer.Checksum}, progress, consume)
}

func spell(id catalog.ID) string { return id.Name + "-" + id.Version + "." + id.Arch }

// vouch wants one good signature of the header, which has the digests of all the rest.
func (r *repository) vouch(signatures, h *header) error {
	packets := [][]byte{signatures.bytes(tagRSA), signatures.bytes(tagDSA)}
	for _, text := range signatures.strings(tagOpenPGP) {
		if packet, err := base64.StdEncoding.DecodeString(text); err == nil && len(packets) < maxSignatures {
			packets = append(packets, packet)
		}
	}
	failure := errors.New("the package has no signature")
	for _, packet := range packets {
		if len(packet) == 0 {
			continue
		} else if _, failure = r.keyring.VerifyPacket(h.raw, packet, r.now); failure == nil {
			return nil
		}
	}
	return fmt.Errorf("the repository has no repomd.xml.asc, so each package must be signed: %w", failure)
}

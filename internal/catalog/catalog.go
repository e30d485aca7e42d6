// Package catalog has the words that the parts of a catalog share. A catalog holds
// what publishers shipped: for each digest of a file, its names, its package and
// the source that vouched for that package.
//
// The folders below it are the readers of packages and images, the two kinds of
// signed repository, the store, and update, which joins them.
package catalog

import (
	"context"
	"crypto"
	"io"
	"time"
)

// Kind says what a package is. Each kind has its own order of versions.
type Kind string

// The kinds of package.
const (
	Deb    Kind = "deb"
	RPM    Kind = "rpm"
	Image  Kind = "image"
	Folder Kind = "folder"
)

// ID names one version of a package. An image's name is its repository and tag,
// and its version is the digest that the tag led to, which all its platforms share.
type ID struct {
	Kind                Kind
	Name, Version, Arch string
}

// Package is all that a catalog keeps of a package, an image or a folder.
type Package struct {
	ID
	// Sum is the SHA-256 of the package's file, an image's manifest or a folder's listing.
	Sum   [32]byte
	Files []File
}

// File is a regular file. Each hard link to it is a File too.
type File struct {
	// Name is absolute and clean, as the package has it.
	Name string
	// Digests has one digest for each of the catalog's algorithms, in their order.
	Digests [][]byte
	// Script marks a maintainer script, which runs under names of the package manager's choice.
	Script bool
	// Boot has what firmware and loaders measure of an EFI program, a kernel or a UKI.
	Boot [][]byte
}

// Offer is a package that a signed index lists.
type Offer struct {
	ID
	// Location is relative to the repository.
	Location  string
	Size      int64
	Algorithm crypto.Hash
	Checksum  []byte
}

// Index is what a repository's signature covers.
type Index struct {
	// Signer is the fingerprint of the key, and Identity the name that goes with it.
	Signer, Identity string
	// Date orders the indexes of one repository.
	Date time.Time
	// Sum is the SHA-256 of the signed file.
	Sum [32]byte
	// Family is equal for repositories that replace one another's packages, such as
	// a release and its security updates. It is empty for one that stands alone.
	Family string
}

// Repository is a signed repository, as it was when it was opened. Opening it has
// checked the signature and the expiry, and each method checks what it reads
// against that signature.
type Repository interface {
	Index() Index
	Offers(ctx context.Context) ([]Offer, error)
	// Owners returns, for each of these file names that the repository knows, the
	// packages that have it. The names are spelt as the kernel logs them.
	Owners(ctx context.Context, names []string) (map[string][]string, error)
	// Fetch reads an offered package, and fails unless all of it is as the offer
	// says. It writes each byte to progress too.
	Fetch(ctx context.Context, offer Offer, algorithms []crypto.Hash, progress io.Writer) (*Package, error)
}

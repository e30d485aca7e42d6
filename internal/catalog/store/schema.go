package store

import (
	"crypto"
	_ "crypto/sha1" // For crypto.Hash.New.
	_ "crypto/sha512"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	applicationID = 0x646e6463 // "dndc"
	formatVersion = 1
)

// The id of a file means the same in each of the generations: what deletes rows
// deletes the earlier generations too. by_digest and by_name hold 32 bits of their key, and each match
// is compared with the file's row: full keys would double the size of a catalog.
const schema = `
CREATE TABLE settings (algorithms TEXT NOT NULL, revoked_sum BLOB NOT NULL);
CREATE TABLE generations (number INTEGER PRIMARY KEY, chain BLOB NOT NULL);
CREATE TABLE sources (id INTEGER PRIMARY KEY, type TEXT, name TEXT, config BLOB, whole INTEGER,
	signer TEXT, identity TEXT, date INTEGER, sum BLOB, family TEXT, checked INTEGER, UNIQUE (type, name));
CREATE TABLE offers (name TEXT, version TEXT, arch TEXT, source INTEGER, checksum BLOB, algorithm TEXT,
	kind TEXT, location TEXT, size INTEGER, PRIMARY KEY (name, version, arch, source, checksum)) WITHOUT ROWID;
CREATE TABLE packages (id INTEGER PRIMARY KEY, name TEXT, version TEXT, arch TEXT, kind TEXT, sum BLOB,
	first INTEGER, files INTEGER, added INTEGER, newer TEXT, revoked INTEGER, UNIQUE (name, version, arch, kind, sum));
CREATE TABLE origins (package INTEGER, source INTEGER, signer TEXT, identity TEXT, date INTEGER,
	PRIMARY KEY (package, source)) WITHOUT ROWID;
CREATE TABLE folders (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
CREATE TABLE files (id INTEGER PRIMARY KEY, package INTEGER, folder INTEGER, base TEXT, digests BLOB, script INTEGER);
CREATE TABLE by_digest (key INTEGER, file INTEGER, PRIMARY KEY (key, file)) WITHOUT ROWID;
CREATE TABLE by_name (key INTEGER, file INTEGER, PRIMARY KEY (key, file)) WITHOUT ROWID;
CREATE TABLE boot (digest BLOB, file INTEGER, PRIMARY KEY (digest, file)) WITHOUT ROWID;
CREATE INDEX boot_by_file ON boot (file);
CREATE TABLE revoked_packages (name TEXT, version TEXT, PRIMARY KEY (name, version)) WITHOUT ROWID;
CREATE TABLE revoked_digests (digest BLOB PRIMARY KEY, cause INTEGER) WITHOUT ROWID;
`

// algorithms are the hashes of a catalog, in the order of each file's digests.
type algorithms []crypto.Hash

var knownAlgorithms = algorithms{crypto.SHA1, crypto.SHA224, crypto.SHA256, crypto.SHA384, crypto.SHA512}

// AlgorithmName returns the kernel's name of a hash, such as "sha256".
func AlgorithmName(h crypto.Hash) string {
	switch h {
	case crypto.SHA1:
		return "sha1"
	case crypto.SHA224:
		return "sha224"
	case crypto.SHA256:
		return "sha256"
	case crypto.SHA384:
		return "sha384"
	case crypto.SHA512:
		return "sha512"
	default:
		return h.String()
	}
}

func (a algorithms) String() string {
	names := make([]string, len(a))
	for i, h := range a {
		names[i] = AlgorithmName(h)
	}
	return strings.Join(names, ",")
}

func (a algorithms) named(name string) (crypto.Hash, bool) {
	for _, h := range a {
		if AlgorithmName(h) == name {
			return h, true
		}
	}
	return 0, false
}

// ofSize names the algorithm whose digests have this size, or returns "".
func (a algorithms) ofSize(size int) string {
	for _, h := range a {
		if h.Size() == size {
			return AlgorithmName(h)
		}
	}
	return ""
}

// split cuts the digests of a file apart. It returns nil if their size is wrong.
func (a algorithms) split(joined []byte) [][]byte {
	digests := make([][]byte, len(a))
	for i, h := range a {
		if len(joined) < h.Size() {
			return nil
		}
		digests[i], joined = joined[:h.Size():h.Size()], joined[h.Size():]
	}
	if len(joined) > 0 {
		return nil
	}
	return digests
}

func parseAlgorithms(text string) (a algorithms, err error) {
	for name := range strings.SplitSeq(text, ",") {
		h, ok := knownAlgorithms.named(name)
		if !ok {
			return nil, fmt.Errorf("a catalog cannot hold digests of %q", name)
		}
		if !slices.Contains(a, h) {
			a = append(a, h)
		}
	}
	return a, nil
}

var errBlank = errors.New("the file is empty, and `dendro catalog add` makes a catalog")

// readFormat checks that the database is a catalog that this program can read.
func (c *conn) readFormat() (algorithms, error) {
	var id, version, tables int64
	c.get(`SELECT * FROM pragma_application_id, pragma_user_version, (SELECT count(*) FROM sqlite_schema)`, nil, &id, &version, &tables)
	switch {
	case c.err != nil:
		return nil, c.err
	case id == 0 && tables == 0:
		return nil, errBlank
	case id != applicationID:
		return nil, errors.New("this is another program's SQLite database, not a catalog")
	case version > formatVersion:
		return nil, fmt.Errorf("the catalog has format version %d, and this dendro reads up to version %d: upgrade dendro", version, formatVersion)
	}
	var names string
	if found := c.get(`SELECT algorithms FROM settings`, nil, &names); c.err != nil {
		return nil, c.err
	} else if a, err := parseAlgorithms(names); found && err == nil && version == formatVersion {
		return a, nil
	}
	return nil, errDamaged
}

func (c *conn) writeFormat(a algorithms) {
	c.script(schema + fmt.Sprintf(`PRAGMA application_id = %d; PRAGMA user_version = %d;`, applicationID, formatVersion))
	c.exec(`INSERT INTO settings VALUES (?, zeroblob(32))`, a.String())
	c.exec(`INSERT INTO generations VALUES (0, ?)`, chainOf([32]byte{}, a.String()))
}

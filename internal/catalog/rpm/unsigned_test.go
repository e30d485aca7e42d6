package rpm

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/big"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/ProtonMail/go-crypto/openpgp"

	"example.com/dendro/internal/testkit/rpmtest"
)

// signedWith gives a package a signature header that has just this one tag.
func signedWith(data []byte, tag, kind uint32, value []byte) []byte {
	r := bytes.NewReader(data)
	_, h, _ := readHeaders(r)
	count := uint32(len(value))
	if kind == typeStrings {
		count, value = 1, append(value, 0)
	}
	out := slices.Concat(data[:leadSize], []byte(headerMagic))
	out = must(binary.Append(out, binary.BigEndian, []uint32{1, uint32(len(value)), tag, kind, 0, count}))
	return slices.Concat(out, value, make([]byte, -len(value)&7), h.raw, data[len(data)-r.Len():])
}

// signV3 signs a package as Red Hat does, which gpg cannot do any more.
func signV3(key *openpgp.Entity, data []byte, kind, hash byte) []byte {
	_, h, _ := readHeaders(bytes.NewReader(data))
	hashed := binary.BigEndian.AppendUint32([]byte{kind}, uint32(rpmtest.Date.Unix()))
	sum := hashes[uint64(hash)].New()
	sum.Write(slices.Concat(h.raw, hashed))
	value := new(big.Int).SetBytes(must(rsa.SignPKCS1v15(nil, key.PrivateKey.PrivateKey.(*rsa.PrivateKey), hashes[uint64(hash)], sum.Sum(nil))))
	body := slices.Concat([]byte{3, 5}, hashed, binary.BigEndian.AppendUint64(nil, key.PrimaryKey.KeyId), []byte{1, hash},
		sum.Sum(nil)[:2], binary.BigEndian.AppendUint16(nil, uint16(value.BitLen())), value.Bytes())
	return signedWith(data, tagRSA, typeBinary, append(binary.BigEndian.AppendUint16([]byte{0x89}, uint16(len(body))), body...))
}

func TestWithoutASignedIndexEachPackageMustBeSigned(t *testing.T) {
	t.Parallel()
	good := site{t, t.TempDir(), rpmtest.NewKey(t, "rsa2048", "1y")}
	path := rpmtest.Build(t, good.dir, tool)
	unsigned, other := good.read("*.rpm"), rpmtest.NewKey(t, "ed25519", "never")
	other.SignPackages(t, path)
	foreign := good.read("*.rpm")
	good.write("tool-1-1.rpm", unsigned)
	good.key.SignPackages(t, path)
	signed := good.read("*.rpm")
	rpmtest.Index(t, good.dir, now.AddDate(50, 0, 0))
	if i := must(good.open()).Index(); i.Signer != "" || !i.Date.IsZero() {
		t.Errorf("an unsigned index gave %+v", i)
	}

	secret := must(openpgp.ReadKeyRing(bytes.NewReader(good.key.GPG(t, "--export-secret-keys"))))[0]
	v3, old := signV3(secret, unsigned, 0, 8), signV3(secret, without(t, unsigned, tagPayloadDigest, typeStrings), 0, 8)
	withMD5 := tool
	withMD5.Defines = append(slices.Clip(tool.Defines), "_binary_filedigest_algorithm 1")
	md5 := build(t, withMD5)
	signatures, _, _ := readHeaders(bytes.NewReader(signed))
	offer := func(s site, data []byte) {
		primary := swap(s.T, s.primary(), fmt.Sprintf("%x", sha256.Sum256(signed)), fmt.Sprintf("%x", sha256.Sum256(data)))
		s.setPrimary(swap(s.T, primary, fmt.Sprintf(`package="%d"`, len(signed)), fmt.Sprintf(`package="%d"`, len(data))))
		s.write("tool-1-1.rpm", data)
	}
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"signed":                 {signed, ""},
		"version 3":              {v3, ""},
		"format 6":               {signedWith(signed, tagOpenPGP, typeStrings, base64.StdEncoding.AppendEncode(nil, signatures.bytes(tagRSA))), ""},
		"no payload digest":      {old, ""},
		"MD5 and payload digest": {signV3(secret, md5, 0, 8), ""},
		"unsigned":               {unsigned, "the package has no signature"},
		"another key":            {foreign, "signed by no key in the keyring"},
		"changed header":         {without(t, swap(t, signed, "A test.", "A jest."), tagHeaderSHA256, typeString), "does not match the file"},
		"changed header, v3":     {swap(t, v3, "A test.", "A jest."), "does not match the file"},
		"changed payload":        {append(slices.Clone(signed), 0), "the payload differs"},
		"changed file":           {swap(t, old, "the tool's code", "the tool's mode"), "differs from its digest"},
		"only MD5":               {signV3(secret, without(t, md5, tagPayloadDigest, typeStrings), 0, 8), "only through MD5"},
		"SHA-1":                  {signV3(secret, unsigned, 0, 2), "too weak"},
		"signed as text":         {signV3(secret, unsigned, 1, 8), "not one of binary data"},
		"malformed":              {signedWith(signed, tagRSA, typeBinary, []byte{0x88, 1, 3}), "the signature is malformed"},
	} {
		t.Run(name, func(t *testing.T) {
			s := good.copy(t)
			offer(s, c.data)
			if err := s.try(); c.want != "" {
				wantError(t, err, c.want)
			} else if err != nil {
				t.Error(err)
			}
		})
	}

	t.Run("under another version", func(t *testing.T) {
		s := good.copy(t)
		s.setPrimary(swap(t, s.primary(), `<version epoch="0"`, `<version epoch="1"`))
		wantError(t, s.try(), "the index says tool-1:1-1")
	})
	t.Run("EdDSA", func(t *testing.T) {
		s := good.copy(t)
		offer(s, foreign)
		if s.key = other; s.try() != nil {
			t.Error(s.try())
		}
	})
	t.Run("version 3 and the key's state", func(t *testing.T) {
		s := good.copy(t)
		offer(s, v3)
		r := must(s.open()).(*repository)
		offers := must(r.Offers(t.Context()))
		r.now = now.AddDate(2, 0, 0)
		_, err := r.Fetch(t.Context(), offers[0], []crypto.Hash{crypto.SHA256}, nil)
		wantError(t, err, "the key has expired")

		var revoked bytes.Buffer
		if secret.RevokeKey(0, "", nil) != nil || secret.Serialize(&revoked) != nil {
			t.Fatal("the key could not be revoked")
		}
		s.key = &rpmtest.Key{Public: revoked.Bytes()}
		wantError(t, s.try(), "the key is revoked")
		s.key = other
		wantError(t, s.try(), "signed by no key")
	})
	t.Run("rpm agrees on version 3", func(t *testing.T) {
		s := good.copy(t)
		s.write("tool-1-1.rpm", v3)
		s.write("key", s.key.Public)
		script := exec.Command("sh", "-c", `rpmkeys --dbpath "$PWD/db" --import key; rpmkeys --dbpath "$PWD/db" -Kv *.rpm`)
		script.Dir = s.dir
		out, _ := script.CombinedOutput()
		if want := fmt.Sprintf("V3 RSA/SHA256 Signature, key ID %08x: OK", uint32(secret.PrimaryKey.KeyId)); !strings.Contains(string(out), want) {
			t.Errorf("rpmkeys says %s", out)
		}
	})
}

package reference

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"reflect"
	"slices"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// mendHeader gives the header its checksum, as a forger would.
func mendHeader(data []byte) {
	start := len(fileFormat().Header()) + fixedSize
	if len(data) < start {
		return
	}
	if end := uint64(start) + uint64(order.Uint32(data[start-4:])); end+sha256.Size <= uint64(len(data)) {
		sum := sha256.Sum256(data[:end])
		copy(data[end:], sum[:])
	}
}

// What a descent finds in a reference is what its root, and so its fingerprint, stands for.
func FuzzParse(f *testing.F) {
	for _, n := range []int{0, 1, 4} {
		f.Add(encode(must(Build(files(n), []string{"/tmp/", "/var"}))))
	}
	stranger := file("/stranger", "")
	f.Fuzz(func(t *testing.T, data []byte) {
		data = slices.Clone(data)
		mendHeader(data)
		r, err := Parse(data)
		if err != nil {
			return
		}
		_, _ = r.HasName(stranger.Name)
		if _, _, found, _ := treebuilder.Find(r, treebuilder.Prefix{Key: stranger.Key(), Bits: keyBits}); found {
			t.Fatal("it has an item that no seed has")
		}
		if _, err := r.Subtree(treebuilder.Prefix{}, true); err != nil {
			return
		}
		var inventory treebuilder.Inventory
		top, root := r.Top()
		err = treebuilder.Walk(r, top, func(leaf int, _ treebuilder.Key) error {
			item, err := r.Item(leaf)
			inventory.Insert(item.Key())
			_, _ = r.HasName(item.Name)
			return err
		})
		if err != nil || inventory.Root() != root {
			t.Errorf("its items give the root %v, %v; want %v", inventory.Root(), err, root)
		}
	})
}

func seededSigners() []crypto.Signer {
	secret := sha256.Sum256(nil)
	return []crypto.Signer{seededKey(1), must(ecdsa.ParseRawPrivateKey(elliptic.P256(), secret[:]))}
}

// No file endorses anything but what a trusted key signed.
func FuzzParseEndorsement(f *testing.F) {
	want := &Endorsement{Subtrees: []sml.Hash{{1}, {2}}, References: []sml.Hash{{3}}}
	var trusted []crypto.PublicKey
	for _, key := range seededSigners() {
		f.Add(must(want.Sign(key)))
		trusted = append(trusted, key.Public())
	}
	f.Add(must((&Endorsement{Subtrees: []sml.Hash{{4}}}).Sign(seededKey(9))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := ParseEndorsement(data, trusted); err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("got %v", got)
		}
	})
}

// A private key that is accepted signs for its public key, and a public one verifies no noise.
func FuzzKeys(f *testing.F) {
	for _, key := range seededSigners() {
		public := must(x509.MarshalPKIXPublicKey(key.Public()))
		f.Add(public, "")
		f.Add(public, "PUBLIC KEY")
		f.Add(must(x509.MarshalPKCS8PrivateKey(key)), "PRIVATE KEY")
	}
	f.Add(must(x509.MarshalECPrivateKey(seededSigners()[1].(*ecdsa.PrivateKey))), "EC PRIVATE KEY")
	f.Fuzz(func(t *testing.T, data []byte, kind string) {
		if kind != "" {
			data = armour(kind, data)
		}
		if key, err := ParseSigner(data); err == nil && verify(key, data, []byte(kind)) {
			t.Errorf("%v verifies noise", key)
		}
		if key, err := ParsePrivateKey(data); err == nil {
			file, err := (&Endorsement{Subtrees: []sml.Hash{{1}}}).Sign(key)
			if err == nil {
				_, err = ParseEndorsement(file, []crypto.PublicKey{key.Public()})
			}
			if err != nil {
				t.Error(err)
			}
		}
	})
}

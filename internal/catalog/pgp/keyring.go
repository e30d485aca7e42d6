// Package pgp checks the OpenPGP signatures of repositories.
package pgp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"

	"example.com/dendro/internal/format/input"
)

// MaxKeyring bounds the file of a keyring.
const MaxKeyring = 16 << 20

// Keyring holds the keys that may sign a repository.
type Keyring struct {
	// Only, if it is not empty, has the fingerprints of those keys that count. A
	// primary key stands for its subkeys too, unless "!" follows.
	Only []string
	// AllowFuture accepts a signature that is dated after the present.
	AllowFuture bool

	entities openpgp.EntityList
}

// ReadFile returns the public keys in a file as [Binary] does.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxKeyring+1))
	if err != nil {
		return nil, err
	}
	if data, err = Binary(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// Binary checks a keyring, armoured or not, and returns it in the form to store.
// Keyrings in that form can be joined end to end.
func Binary(data []byte) ([]byte, error) {
	binary, _, err := readKeys(data)
	return binary, err
}

// ParseKeyring reads public keys, armoured or not.
func ParseKeyring(data []byte) (*Keyring, error) {
	_, entities, err := readKeys(data)
	if err != nil {
		return nil, err
	}
	return &Keyring{entities: entities}, nil
}

var errPrivate = errors.New("this holds a private key; want only the public one, from gpg --export")

func readKeys(data []byte) ([]byte, openpgp.EntityList, error) {
	switch {
	case len(data) > MaxKeyring:
		return nil, nil, fmt.Errorf("the keyring is over the limit of %d MiB", MaxKeyring>>20)
	case len(data) >= 12 && string(data[8:12]) == "KBXf":
		return nil, nil, errors.New("this is a GnuPG keybox; want the keys as gpg --export writes them")
	}
	binary, err := dearmor(data, openpgp.PublicKeyType)
	if err != nil {
		return nil, nil, err
	}
	entities, err := openpgp.ReadKeyRing(bytes.NewReader(binary))
	if err != nil {
		return nil, nil, fmt.Errorf("no usable OpenPGP key: %w", err)
	} else if len(entities) == 0 {
		return nil, nil, errors.New("no usable OpenPGP key")
	}
	for _, entity := range entities {
		if entity.PrivateKey != nil {
			return nil, nil, errPrivate
		}
	}
	return binary, entities, nil
}

// dearmor returns the packets of all the blocks of one type, or data if it is binary.
func dearmor(data []byte, blockType string) ([]byte, error) {
	if len(data) > 0 && data[0] >= 0x80 && data[0] < 0xe0 { // A packet's tag, and no byte-order mark.
		return data, nil
	}
	text, err := input.Parse(data, input.Config, func(text []byte) ([]byte, error) { return input.Lines(text), nil })
	if err != nil {
		return nil, err
	}
	if bytes.Contains(text, []byte(openpgp.PrivateKeyType)) {
		return nil, errPrivate
	}
	begin := "-----BEGIN " + blockType + "-----"
	blocks := strings.Split(string(text), begin)[1:]
	if len(blocks) == 0 {
		return nil, fmt.Errorf("this is not OpenPGP data: want binary packets or %q", begin)
	}
	var packets bytes.Buffer
	for i, text := range blocks {
		block, err := armor.Decode(strings.NewReader(begin + text))
		if err == nil {
			_, err = packets.ReadFrom(block.Body)
		}
		if err != nil {
			return nil, fmt.Errorf("block %d of the OpenPGP armour is broken: %w", i+1, err)
		}
	}
	return packets.Bytes(), nil
}

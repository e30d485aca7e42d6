package policy

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
)

// The keys come from openssl.
func TestKeysThatAreLeftOut(t *testing.T) {
	encode := base64.StdEncoding.EncodeToString
	for name, description := range map[string]string{
		"secp256k1": "curve secp256k1", "prime192v1": "curve P-192", "brainpoolP256r1": "curve brainpoolP256r1", "SM2": "curve SM2",
		"sect283k1": "curve 1.3.132.0.16", "ed25519": "type Ed25519", "compressed": "compressed", "explicit": "without a name",
	} {
		text := must(os.ReadFile("testdata/keys/" + name + ".pem"))
		key, usable := must(ParseKeys(text))[0], oddKeys("ec.pem")[0]
		keyring := fmt.Sprintf(`{"pubkeys": [%q, %q], "keyids": [0, %d]}`, encode(key.info), encode(usable.info), usable.id)
		for _, p := range []*Policy{
			parse(t, `{"digests": {}, "verification-keys": %q}`, keyring),
			(*Policy)(nil).WithKeys(must(ParseKeys(slices.Concat(text, odd("ec.pem"), text)))...),
		} {
			if limits := p.Limits(); len(limits) != 1 || !strings.Contains(limits[0], description) || !strings.Contains(limits[0], fmt.Sprintf("%08x", key.id)) {
				t.Errorf("%s has the limits %q", name, limits)
			}
			it, signature := signedFile("ec.sh")
			want(t, p.NewJudge(), it, signature, nil, Signed)
			binary.BigEndian.PutUint32(signature[3:], key.id)
			want(t, p.NewJudge(), it, signature, nil, UnknownSigner)
		}

		// In a log it is a key like any other.
		record := item(sml.ClassBuffer, ".ima", string(key.info))
		want(t, parse(t, "%x %%keyring:.ima", record.Digest).NewJudge(), record, nil, key.info, Listed)
		want(t, parse(t, "%s %%keyring:.ima", sum("")).NewJudge(), record, nil, key.info, Changed)
	}
}

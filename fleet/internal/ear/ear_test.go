package ear

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
	"example.com/dendro/internal/version"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const fresh = 3 * time.Minute

var now = time.Unix(1800000000, 0)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func signer() *Signer {
	s := must(newSigner([]byte("abc"), fresh, func() time.Duration { return 0 }))
	s.now = func() time.Time { return now }
	return s
}

// verify checks a token as RFC 7515 says, without the library that made it.
func verify(token string, jwks []byte) (payload []byte, valid bool) {
	decode := func(text string) []byte { return must(base64.RawURLEncoding.DecodeString(text)) }
	var set struct{ Keys []map[string]string }
	var header map[string]string
	parts := strings.Split(token, ".")
	if json.Unmarshal(jwks, &set) != nil || json.Unmarshal(decode(parts[0]), &header) != nil {
		return nil, false
	}
	jwk := set.Keys[0]
	key := must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, decode(jwk["x"]), decode(jwk["y"]))))
	sum, signature := sha256.Sum256([]byte(parts[0]+"."+parts[1])), decode(parts[2])
	return decode(parts[1]), header["alg"] == "ES256" && jwk["kid"] != "" && header["kid"] == jwk["kid"] && jwk["d"] == "" &&
		ecdsa.Verify(key, sum[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
}

func TestToken(t *testing.T) {
	s := signer()
	host := store.Host{Name: "web1", Group: "web", Key: []byte("PEM"), State: store.Good, Checked: now.Add(-time.Second)}
	host.Assurance = sml.Anchored
	token, expires, err := s.Token(host, "AAECAwQFBgc")
	if err != nil || !expires.Equal(now.Add(time.Minute)) {
		t.Fatalf("expires %v, error %v", expires, err)
	}
	payload, valid := verify(token, s.JWKS())
	if !valid {
		t.Fatalf("the public keys %s do not verify %s", s.JWKS(), token)
	}
	if _, valid := verify(token, must(newSigner([]byte("other"), fresh, nil)).JWKS()); valid {
		t.Error("another fleet's key verifies the token")
	}
	wanted := `{"eat_profile": "tag:ietf.org,2026:rats/ear#04", "iat": 1800000000, "exp": 1800000060, "sub": "web1",
		"eat_nonce": "AAECAwQFBgc", "ear_status": "affirming",
		"ear_verifier_id": {"developer": "dendro", "build": "dendro-fleet ` + version.String() + `"},
		"submods": {"dendro": {"ear_status": "affirming", "ear_trustworthiness_vector": {"instance-identity": 2},
		"ear_verifier_claims": {"state": "good", "group": "web", "checked": 1799999999, "assurance": "anchored", "files_judged": true, "key": "PEM"}}}}`
	var got, want any
	if err := errors.Join(json.Unmarshal(payload, &got), json.Unmarshal([]byte(wanted), &want)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %s, want %s (%v)", payload, wanted, err)
	}
}

func TestClaims(t *testing.T) {
	fault := func(r validator.Reason) store.Findings {
		return store.Findings{FaultCount: 1, Faults: []validator.Fault{{Reason: r}}}
	}
	ago := func(seconds time.Duration) time.Time { return now.Add(-seconds * time.Second) }
	known := vector{Identity: 2}
	for name, c := range map[string]struct {
		state    store.State
		checked  time.Time
		findings store.Findings
		status   string
		vector   vector
		life     int64
		judged   bool
	}{
		"good":                {store.Good, now, store.Findings{}, affirming, known, 60, true},
		"nearly stale":        {store.Good, ago(179), store.Findings{}, affirming, known, 1, true},
		"stale":               {store.Good, ago(180), store.Findings{}, none, vector{}, 60, false},
		"good without a time": {store.Good, time.Time{}, store.Findings{}, none, vector{}, 60, false},
		"a little ahead":      {store.Good, ago(-1), store.Findings{}, affirming, known, 60, true},
		"a clock set back":    {store.Good, ago(-9000), store.Findings{}, none, vector{}, 60, false},
		"no rules":            {store.Good, now, store.Findings{IntegrityOnly: true}, warning, known, 60, false},
		"never checked":       {store.Silent, time.Time{}, store.Findings{}, none, vector{}, 60, false},
		"silent":              {store.Silent, now, store.Findings{}, none, vector{}, 60, false},
		"an unknown state":    {"", now, store.Findings{}, none, vector{}, 60, false},
		"silent after bad":    {store.Silent, ago(900), fault(validator.ReasonNew), contraindicated, vector{}, 60, false},
		"a new file":          {store.Bad, now, fault(validator.ReasonNew), contraindicated, vector{Executables: 33}, 60, true},
		"a revoked file":      {store.Bad, now, fault(validator.ReasonRevoked), contraindicated, vector{Executables: 96}, 60, true},
		"a missing part":      {store.Bad, now, fault(validator.ReasonMissing), contraindicated, vector{}, 60, true},
		"tamper":              {store.Bad, now, store.Findings{Tamper: []validator.Tamper{{}}}, contraindicated, vector{Executables: 99}, 60, false},
		"bad without faults":  {store.Bad, now, store.Findings{}, contraindicated, vector{}, 60, true},
	} {
		got := claimsOf(store.Host{State: c.state, Checked: c.checked, Findings: c.findings}, now, fresh)
		a := got.Submods["dendro"]
		if got.Status != c.status || a.Status != c.status || a.Vector != c.vector || got.Expires-got.Issued != c.life || a.Details.FilesJudged != c.judged {
			t.Errorf("%s: got %+v, want %+v", name, got, c)
		}
	}
}

func TestNonce(t *testing.T) {
	for nonce, valid := range map[string]bool{
		"": true, "12345678": true, strings.Repeat("a", 88): true,
		"1234567": false, strings.Repeat("a", 89): false, "12345678\n": false, `12345678","a":"b`: false,
	} {
		if _, _, err := signer().Token(store.Host{}, nonce); errors.Is(err, ErrNonce) == valid {
			t.Errorf("nonce %q: %v", nonce, err)
		}
	}
}

func TestKeyNeverChanges(t *testing.T) {
	const sha256OfABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
	if got := hex.EncodeToString(must(deriveKey([]byte("abc")).Bytes())); got != sha256OfABC {
		t.Errorf("got the key %s", got)
	}
}

func TestServersShareTheKey(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		start := func() *Signer {
			s := must(store.Open(t.Context(), url))
			defer s.Close()
			return must(New(t.Context(), s, fresh))
		}
		token, _, err := start().Token(store.Host{}, "")
		if err != nil {
			t.Fatal(err)
		}
		if _, valid := verify(token, start().JWKS()); !valid {
			t.Error("the second server has another key")
		}
	})
}

func TestOnlyAFailedVerdictContraindicates(t *testing.T) {
	ctx := t.Context()
	s := must(store.Open(ctx, storetest.SQLite(t)))
	defer s.Close()
	for name, c := range map[string]struct {
		verdict       validator.Verdict
		fresh, silent string
	}{
		"fell":         {validator.Verdict{OK: true, FellFrom: sml.Anchored}, affirming, none},
		"fell too far": {validator.Verdict{FellFrom: sml.Anchored, Required: sml.Sealed}, contraindicated, contraindicated},
		"blind":        {validator.Verdict{Blind: true}, contraindicated, contraindicated},
		"a notice":     {validator.Verdict{Notices: []validator.Notice{{Fails: true}}}, contraindicated, contraindicated},
	} {
		must(s.AddHost(ctx, store.Host{Name: name, Key: []byte("PEM")}))
		if err := s.Record(ctx, must(s.Seize(ctx, "a", name)), store.Outcome{At: time.Now(), Verdict: &c.verdict}); err != nil {
			t.Fatal(err)
		}
		h := must(s.Host(ctx, name))
		if got := claimsOf(h, h.Checked, fresh).Status; got != c.fresh {
			t.Errorf("%s: got %s, want %s", name, got, c.fresh)
		}
		if got := claimsOf(h, h.Checked.Add(fresh), fresh).Status; got != c.silent {
			t.Errorf("%s, then silent: got %s, want %s", name, got, c.silent)
		}
	}
}

func TestTheDatabaseMayHaveAnotherClock(t *testing.T) {
	for _, skew := range []time.Duration{-time.Hour, time.Hour} {
		s := signer()
		s.skew = func() time.Duration { return skew }
		_, expires, err := s.Token(store.Host{State: store.Good, Checked: now.Add(skew - fresh + 7*time.Second)}, "")
		if err != nil || expires.Sub(now) != 7*time.Second {
			t.Errorf("skew %v: the token lasts %v, want 7s (%v)", skew, expires.Sub(now), err)
		}
	}
}

func TestMovedHostIsNotAffirmed(t *testing.T) {
	for state, want := range map[store.State]string{store.Good: none, store.Bad: contraindicated} {
		if got := claimsOf(store.Host{State: state, Checked: now, Moved: true}, now, fresh); got.Status != want {
			t.Errorf("a host that was %s in another group is %s; want %s", state, got.Status, want)
		}
	}
}

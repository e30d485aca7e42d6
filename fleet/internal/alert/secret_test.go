package alert

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"golang.org/x/text/encoding/unicode"
)

// The secret of the example that the specification's libraries test with.
const example = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"

func readSecrets(t *testing.T, text string) ([]Secret, error) {
	path := filepath.Join(t.TempDir(), "secret")
	ok(t, os.WriteFile(path, []byte(text), 0o600))
	return ReadSecrets(path)
}

func TestEachFormOfASecretSignsAlike(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(example + "\r\n")
	ok(t, err)
	for _, text := range []string{example, "\ufeff" + example + "\r\n", utf16, "# ours\n\n " + example[6:] + " \n"} {
		secrets, err := readSecrets(t, text)
		ok(t, err)
		got := sign(secrets, "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`))
		if want := "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="; got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestAReceiverMayKnowEitherSecret(t *testing.T) {
	second := "whsec_" + strings.Repeat("A", 43) + "="
	secrets, err := readSecrets(t, example+"\n"+second)
	ok(t, err)
	header := http.Header{"Webhook-Id": {"a"}, "Webhook-Timestamp": {"1"}, "Webhook-Signature": {sign(secrets, "a", "1", []byte("{}"))}}
	for _, secret := range []string{example, second} {
		library, err := standard.NewWebhook(secret)
		ok(t, err)
		ok(t, library.VerifyIgnoringTimestamp([]byte("{}"), header))
	}
}

func TestBadSecrets(t *testing.T) {
	for text, want := range map[string]string{
		"# none\n": "no secret", "hunter22": "line 1", example + "\nhunter22!" + example: "line 2",
		strings.Repeat("hunter22", 11): "line 1", strings.Repeat(example+"\n", 9): "more than 8",
	} {
		if _, err := readSecrets(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzSecrets(f *testing.F) {
	f.Add(example + "\n# old\n" + example[6:])
	f.Fuzz(func(t *testing.T, text string) {
		secrets, err := parseSecrets(text)
		if (err == nil) == (len(secrets) == 0) {
			t.Fatalf("%d secrets, and the error %v", len(secrets), err)
		}
		for _, secret := range secrets {
			if len(secret) < minSecret || len(secret) > maxSecret {
				t.Fatalf("a secret of %d bytes", len(secret))
			}
		}
	})
}

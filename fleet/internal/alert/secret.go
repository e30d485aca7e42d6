package alert

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/format/input"
)

// The form of a secret in the Standard Webhooks specification.
const (
	secretPrefix         = "whsec_"
	minSecret, maxSecret = 24, 64
)

// maxSecrets keeps the header short. Changing a secret takes two.
const maxSecrets = 8

// Secret is a key that signs requests.
type Secret []byte

// ReadSecrets reads a file with one secret on each line.
func ReadSecrets(path string) ([]Secret, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := input.ReadList(file, "a webhook's secret")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	secrets, err := parseSecrets(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return secrets, nil
}

func parseSecrets(text string) (secrets []Secret, err error) {
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(line, secretPrefix), "="))
		if err != nil || len(key) < minSecret || len(key) > maxSecret {
			return nil, fmt.Errorf(`line %d is not a webhook's secret: want %d to %d bytes in base64, as from "openssl rand -base64 32", with or without %s before them`,
				i+1, minSecret, maxSecret, secretPrefix)
		}
		if secrets = append(secrets, key); len(secrets) > maxSecrets {
			return nil, fmt.Errorf("line %d: there are more than %d secrets", i+1, maxSecrets)
		}
	}
	if len(secrets) == 0 {
		return nil, errors.New("it holds no secret")
	}
	return secrets, nil
}

// StoredSecret returns the secret that signs when none is given, in the form that receivers take.
func StoredSecret(ctx context.Context, s *store.Store) (string, error) {
	secret, err := storedSecret(ctx, s)
	if err != nil {
		return "", err
	}
	return secretPrefix + base64.StdEncoding.EncodeToString(secret), nil
}

func storedSecret(ctx context.Context, s *store.Store) (Secret, error) {
	secret, err := s.Secret(ctx, "webhook")
	if err != nil {
		return nil, fmt.Errorf("cannot get the webhooks' secret: %w", err)
	}
	return secret, nil
}

// sign returns the value of the header webhook-signature.
func sign(secrets []Secret, id, timestamp string, body []byte) string {
	signatures := make([]string, len(secrets))
	for i, secret := range secrets {
		mac := hmac.New(sha256.New, secret)
		mac.Write([]byte(id + "." + timestamp + "."))
		mac.Write(body)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	return strings.Join(signatures, " ")
}

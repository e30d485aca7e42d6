package api

import (
	"encoding/json"
	"errors"
	"net/http"

	"example.com/dendro/fleet/internal/alert"
	"example.com/dendro/fleet/internal/ear"
)

func (s *server) result(c *call) error {
	host, err := s.named(c)
	if err != nil {
		return err
	}
	token, expires, err := s.Signer.Token(host, c.URL.Query().Get("nonce"))
	if errors.Is(err, ear.ErrNonce) {
		return invalid("%v", err)
	} else if err != nil {
		return err
	}
	return send(c.w, http.StatusOK, Result{token, expires})
}

func (s *server) resultKeys(c *call) error {
	return send(c.w, http.StatusOK, json.RawMessage(s.Signer.JWKS()))
}

func (s *server) webhookSecret(c *call) error {
	if s.OwnWebhookSecret {
		return refuse(http.StatusConflict, "this server signs with the secrets in its --webhook-secret-file")
	}
	secret, err := alert.StoredSecret(c.Context(), s.Store)
	if err != nil {
		return err
	}
	return send(c.w, http.StatusOK, WebhookSecret{secret})
}

func (s *server) metrics(c *call) error {
	s.Metrics.ServeHTTP(c.w, c.Request)
	return nil
}

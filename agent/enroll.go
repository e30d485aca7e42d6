package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

func (a *Agent) serveIdentity(w http.ResponseWriter, r *http.Request) {
	askTPM(a, w, r, (*tpm.TPM).Identity)
}

func (a *Agent) serveActivate(w http.ResponseWriter, r *http.Request) {
	var credential sml.Credential
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&credential); err != nil {
		refuse(w, fmt.Errorf(`%w: want {"index": N, "blob": "BASE64", "seed": "BASE64"}: %w`, errRequest, err))
		return
	}
	askTPM(a, w, r, func(t *tpm.TPM) (sml.Activation, error) {
		secret, err := t.Activate(credential)
		if errors.Is(err, tpm.ErrCredential) {
			return sml.Activation{Refusal: sml.Text(err.Error())}, nil // An answer, for the validator to judge.
		}
		return sml.Activation{Secret: secret}, err
	})
}

// askTPM replies with what ask returns on the keeper's goroutine.
func askTPM[T sml.Identity | sml.Activation](a *Agent, w http.ResponseWriter, r *http.Request, ask func(*tpm.TPM) (T, error)) {
	var answer T
	err := a.keeper.do(r.Context(), func(context.Context) (err error) {
		answer, err = ask(a.keeper.tpm)
		return err
	})
	if err != nil {
		refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(patient{w}).Encode(answer) // A client that hung up needs no answer.
}

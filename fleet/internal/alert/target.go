package alert

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/version"
)

// maxReply is how much of an answer is read, to keep its connection.
const maxReply = 64 << 10

// target is the far end of a webhook. No error of it holds more of the URL than
// its host: chat services put their secret in the path.
type target struct {
	address, name string
	// A bare transport follows no redirect.
	transport *http.Transport
}

func newTarget(address string, number int) (*target, error) {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, fmt.Errorf("webhook %d is not a URL such as https://alerts.example.com/path (it is not shown, since it may hold a secret)", number)
	}
	return &target{
		address: address,
		name:    fmt.Sprintf("%d:%s", number, u.Host),
		transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, DisableCompression: true, MaxResponseHeaderBytes: maxReply,
			MaxIdleConnsPerHost: slots, IdleConnTimeout: time.Minute,
			// A connection goes on being made after its request has ended.
			DialContext: (&net.Dialer{Timeout: time.Minute}).DialContext, TLSHandshakeTimeout: time.Minute,
		},
	}, nil
}

// post makes one try. Only a status of 2xx is a success.
func (t *target) post(ctx context.Context, a store.Alert, secrets []Secret) error {
	body, err := json.Marshal(a)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.address, bytes.NewReader(body))
	if err != nil {
		return discreet(err)
	}
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	now := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "dendro-fleet/"+version.String())
	request.Header.Set("Webhook-Id", a.ID)
	request.Header.Set("Webhook-Timestamp", now)
	request.Header.Set("Webhook-Signature", sign(secrets, a.ID, now, body))
	reply, err := t.transport.RoundTrip(request)
	if err != nil {
		return discreet(err)
	}
	defer reply.Body.Close()
	if reply.StatusCode >= http.StatusOK {
		_, _ = io.CopyN(io.Discard, reply.Body, maxReply)
	}
	switch reply.StatusCode / 100 {
	case 2:
		return nil
	case 3:
		return fmt.Errorf("it answered %d, and redirects are not followed", reply.StatusCode)
	}
	return fmt.Errorf("it answered %d", reply.StatusCode)
}

// discreet keeps only errors that cannot quote the request, or an answer that echoes it.
func discreet(err error) error {
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network
	}
	if certificate, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return certificate
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("it did not answer in time")
	}
	return errors.New("it closed the connection, or does not speak the URL's protocol")
}

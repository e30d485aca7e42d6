package fleet

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/api"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// check opens no socket.
func TestOnlyLoopbackIsServedInTheClear(t *testing.T) {
	for address, loopback := range map[string]bool{
		defaultListen: true, "[::1]:1": true, "localhost:1": true, "127.0.0.2:0": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false, "localhost.example:1": false,
	} {
		if err := (&listenFlags{Listen: address}).check(); (err == nil) != loopback {
			t.Errorf("%s: %v", address, err)
		}
		must(t, (&listenFlags{Listen: address, BehindProxy: true}).check())
		must(t, (&listenFlags{Listen: address, TLSCert: "chain.pem"}).check())
	}
}

// certify returns a certificate for 127.0.0.1 and its key, as PEM.
func certify(t *testing.T, serial byte) (cert, key []byte) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{serial}, ed25519.SeedSize))
	template := &x509.Certificate{SerialNumber: big.NewInt(int64(serial)), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	cert, err := x509.CreateCertificate(nil, template, template, private.Public(), private)
	must(t, err)
	key, err = x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
}

func TestCertificateFollowsItsFiles(t *testing.T) {
	var log bytes.Buffer
	dir := t.TempDir()
	pair := &keyPair{certFile: filepath.Join(dir, "cert"), keyFile: filepath.Join(dir, "key"), log: slog.New(slog.NewTextHandler(&log, nil))}
	oldCert, oldKey := certify(t, 1)
	newCert, newKey := certify(t, 2)
	for i, step := range []struct {
		cert, key  []byte
		serial     int64
		complaints int
	}{{oldCert, oldKey, 1, 0}, {newCert, oldKey, 1, 1}, {newCert, oldKey, 1, 1}, {newCert, newKey, 2, 1}, {nil, newKey, 2, 2}} {
		must(t, os.WriteFile(pair.certFile, step.cert, 0o600))
		must(t, os.WriteFile(pair.keyFile, step.key, 0o600))
		got, err := pair.get(nil)
		must(t, err)
		if got.Leaf.SerialNumber.Int64() != step.serial || strings.Count(log.String(), "\n") != step.complaints {
			t.Errorf("step %d: serial %v, and the log has %s", i, got.Leaf.SerialNumber, &log)
		}
	}
}

func TestClientReachesAServerThroughTLS(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	flags := listenFlags{Listen: "127.0.0.1:0", TLSCert: filepath.Join(dir, "cert"), TLSKey: filepath.Join(dir, "key")}
	cert, key := certify(t, 1)
	must(t, os.WriteFile(flags.TLSCert, cert, 0o600))
	must(t, os.WriteFile(flags.TLSKey, key, 0o600))
	listener, url, err := flags.open(log)
	must(t, err)
	ended := make(chan error)
	go func() {
		ended <- (&listenFlags{TLSCert: "given"}).answer(t.Context(), listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(`{"good": 7}`)) }), log)
	}()
	t.Cleanup(func() { must(t, <-ended) })
	for _, try := range []struct{ url, ca, says string }{
		{url, flags.TLSCert, "7 <nil>"}, {url, "", "--server-ca"},
	} {
		c := &console{ctx: t.Context(), stdin: strings.NewReader("token\r\n")}
		client, err := (&clientFlags{Server: try.url, TokenFile: "-", ServerCA: try.ca}).connect(c)
		must(t, err)
		if got, err := api.Get[api.Summary](t.Context(), client, "/"); !strings.Contains(fmt.Sprint(got.Good, err), try.says) {
			t.Errorf("%+v: got %+v, %v", try, got, err)
		}
		client.Close()
	}
}

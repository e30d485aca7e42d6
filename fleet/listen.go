package fleet

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/format/input"
)

type listenFlags struct {
	Listen      string `default:"${listen}" placeholder:"HOST:PORT" help:"Listen on this address (default: ${default}). One that is not loopback needs --tls-cert or --behind-proxy."`
	TLSCert     string `name:"tls-cert" and:"tls" placeholder:"FILE" help:"Serve TLS with this chain of certificates (PEM). It is read again when it changes."`
	TLSKey      string `name:"tls-key" and:"tls" placeholder:"FILE" help:"Use this private key (PEM) for TLS."`
	BehindProxy bool   `help:"Say that a proxy provides TLS, and that only the proxy can reach --listen."`
}

func (f *listenFlags) secure() bool { return f.TLSCert != "" || f.BehindProxy }

// check refuses to let tokens cross a network in the clear.
func (f *listenFlags) check() error {
	host, _, err := net.SplitHostPort(f.Listen)
	if err != nil {
		return fmt.Errorf("--listen is %q; want an address and a port, such as %s", f.Listen, defaultListen)
	} else if !api.IsLoopback(host) && !f.secure() {
		return fmt.Errorf("--listen %s is not loopback; give --tls-cert and --tls-key, or --behind-proxy if a proxy provides TLS", f.Listen)
	}
	return nil
}

// open returns a listener and its URL.
func (f *listenFlags) open(log *slog.Logger) (_ net.Listener, url string, err error) {
	if err := f.check(); err != nil {
		return nil, "", err
	}
	pair := &keyPair{certFile: f.TLSCert, keyFile: f.TLSKey, every: time.Second, log: log}
	if f.TLSCert != "" {
		if err := pair.read(); err != nil {
			return nil, "", err
		}
	}
	listener, err := net.Listen("tcp", f.Listen)
	if err != nil {
		return nil, "", err
	} else if f.TLSCert == "" {
		return listener, "http://" + listener.Addr().String(), nil
	}
	// HTTP/1.1 alone, since a host that dials in takes its connection over.
	config := &tls.Config{GetCertificate: pair.get, NextProtos: []string{"http/1.1"}}
	return tls.NewListener(listener, config), "https://" + listener.Addr().String(), nil
}

// keyPair follows the files of a certificate and its key.
type keyPair struct {
	certFile, keyFile string
	every             time.Duration
	log               *slog.Logger

	mu      sync.Mutex
	looked  time.Time
	seen    string // the content of both files
	current *tls.Certificate
}

func (p *keyPair) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.looked) >= p.every {
		if err := p.read(); err != nil {
			p.log.Error("the old certificate stays in use", "error", err)
		}
	}
	return p.current, nil
}

// read takes the files' pair if that is whole. It reports each broken content once.
func (p *keyPair) read() error {
	p.looked = time.Now()
	cert, certErr := readPEM(p.certFile, input.Certificate)
	key, keyErr := readPEM(p.keyFile, input.PrivateKey)
	content := string(cert) + "\x00" + string(key)
	if content == p.seen {
		return nil
	}
	p.seen = content
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", p.certFile, p.keyFile, err)
	}
	p.current = &pair
	return nil
}

func readPEM(path string, want input.Kind) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, command.Named(path, errors.New("not a regular file")) // A pipe cannot be read again.
	}
	data, err := input.ReadFile(path, want)
	if err == nil {
		data, err = input.Parse(data, want, func(text []byte) ([]byte, error) { return input.Lines(text), nil })
	}
	return data, command.Named(path, err)
}

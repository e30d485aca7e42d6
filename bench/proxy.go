//go:build linux

package main

import (
	"encoding/binary"
	"net"
	"sync/atomic"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm/socket"
)

// proxy stands in front of a machine's swtpm, delays its commands and counts its extends.
type proxy struct {
	target  string
	delay   atomic.Int64 // a time.Duration
	extends atomic.Int64
}

func (m *machine) newProxy() *proxy {
	p := &proxy{target: m.tpm.Socket}
	listener := must(net.Listen("unix", m.file("proxy")))
	m.atEnd(func() { _ = listener.Close() })
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.serve(client)
		}
	}()
	return p
}

// serve passes on one command, since the daemon connects anew for each. It hangs
// up on any error, which the daemon then reports.
func (p *proxy) serve(client net.Conn) {
	defer client.Close()
	command, err := socket.ReadResponse(client) // A command is framed like a response.
	if err != nil {
		return
	}
	if tpm2.TPMCC(binary.BigEndian.Uint32(command[6:])) == tpm2.TPMCCPCRExtend {
		p.extends.Add(1)
	}
	time.Sleep(time.Duration(p.delay.Load()))
	if chip, err := socket.Dial(p.target, "", 0, time.Minute); err == nil {
		defer chip.Close()
		response, _ := chip.Send(command)
		_, _ = client.Write(response)
	}
}

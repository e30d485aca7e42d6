//go:build linux

package main

import (
	"encoding/binary"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/google/go-tpm/tpm2"
)

// proxy stands in front of a machine's swtpm, and counts and delays its commands.
type proxy struct {
	socket, target    string
	delay             atomic.Int64 // a time.Duration
	commands, extends atomic.Int64
}

func (m *machine) newProxy() *proxy {
	p := &proxy{socket: m.file("proxy"), target: m.tpm.Socket}
	listener := must(net.Listen("unix", p.socket))
	m.atEnd(func() { _ = listener.Close() })
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.serve(client)
		}
	}()
	return p
}

// serve hangs up on any error, which the daemon then reports.
func (p *proxy) serve(client net.Conn) {
	defer client.Close()
	chip, err := net.Dial("unix", p.target)
	if err != nil {
		return
	}
	defer chip.Close()
	go func() { _, _ = io.Copy(client, chip) }()
	for {
		var header [10]byte // tag, size, command code
		if _, err := io.ReadFull(client, header[:]); err != nil {
			return
		}
		command := make([]byte, max(len(header), int(binary.BigEndian.Uint32(header[2:]))))
		if _, err := io.ReadFull(client, command[copy(command, header[:]):]); err != nil {
			return
		}
		if p.commands.Add(1); tpm2.TPMCC(binary.BigEndian.Uint32(header[6:])) == tpm2.TPMCCPCRExtend {
			p.extends.Add(1)
		}
		time.Sleep(time.Duration(p.delay.Load()))
		if _, err := chip.Write(command); err != nil {
			return
		}
	}
}

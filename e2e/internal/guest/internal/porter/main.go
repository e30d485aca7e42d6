//go:build linux

// Command porter is the harness's own program. As the initrd's init it mounts
// the disk, installs itself and starts systemd. If the initrd has a systemd, that
// starts first, and runs "porter prepare" for the disk. As a service the porter
// runs commands for the host. On the host, "porter relay SOCKET" joins its stdin
// and stdout to a command in the guest.
package main

import (
	"errors"
	"io"
	"log"
	"net"
	"os"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("porter: ")
	var err error
	switch {
	case os.Getpid() == 1 && os.Args[0] == "/init":
		err = boot()
	case len(os.Args) == 2 && os.Args[1] == "prepare":
		err = prepare()
	case len(os.Args) == 2 && os.Args[1] == "serve":
		err = serve()
	case len(os.Args) == 3 && os.Args[1] == "relay":
		err = relay(os.Args[2])
	default:
		err = errors.New("usage: porter prepare | porter serve | porter relay SOCKET")
	}
	if err != nil {
		log.Fatal(err)
	}
}

func relay(socket string) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
	if err != nil {
		return err
	}
	go func() {
		_, _ = io.Copy(conn, os.Stdin)
		_ = conn.CloseWrite()
	}()
	_, err = io.Copy(os.Stdout, conn)
	return err
}

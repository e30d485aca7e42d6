//go:build linux

package guest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// The guest reaches nothing but this address, which [Guest.Forward] gives a meaning.
const (
	OutsideIP = "10.0.2.100"
	Outside   = OutsideIP + ":8470"
)

// networkArgs give the guest a card on a network inside QEMU, with one way in
// and one way out. The porter carries each connection that goes out.
func networkArgs() []string {
	return []string{
		"-netdev", "user,id=net,restrict=on,ipv6=off,hostfwd=tcp:127.0.0.1:0-:22,guestfwd=tcp:" + Outside + "-cmd:./porter relay outside",
		"-device", "virtio-net-pci,netdev=net,romfile=",
		"-monitor", "unix:monitor,server=on,wait=off",
	}
}

const configureCard = `modprobe virtio_net
ip address add 10.0.2.15/24 dev eth0
ip link set eth0 up`

// SSH returns an address on the host's loopback that leads to the guest's port 22, in each boot.
func (g *Guest) SSH(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	forward(t, listener, func() (string, error) {
		table, err := g.monitor("info usernet")
		if port := forwardedPort.FindStringSubmatch(table); port != nil {
			return "127.0.0.1:" + port[1], nil
		}
		return "", errors.Join(err, errors.New("QEMU forwards no port"))
	})
	return listener.Addr().String()
}

var forwardedPort = regexp.MustCompile(`HOST_FORWARD\] +\d+ +127\.0\.0\.1 +(\d+)`)

// Forward leads each of the guest's connections to Outside to a port of the
// host's loopback, in each boot. It asks for the port each time.
func (g *Guest) Forward(t testing.TB, port func() string) {
	t.Helper()
	listener, err := net.Listen("unix", filepath.Join(g.dir, "outside"))
	check(t, err)
	forward(t, listener, func() (string, error) { return "127.0.0.1:" + port(), nil })
}

// SetCable plugs the network in, or pulls it. Neither end of a connection is told.
func (g *Guest) SetCable(t testing.TB, plugged bool) {
	t.Helper()
	_, err := g.monitor("set_link net " + map[bool]string{true: "on", false: "off"}[plugged])
	check(t, err)
}

// monitor gives QEMU a command, and returns what that printed.
func (g *Guest) monitor(command string) (string, error) {
	g.monitoring.Lock()
	defer g.monitoring.Unlock()
	conn, err := net.Dial("unix", filepath.Join(g.dir, "monitor"))
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := fmt.Fprintln(conn, command); err != nil {
		return "", err
	}
	var text string
	for in := bufio.NewReader(conn); err == nil && strings.Count(text, "(qemu)") < 2; {
		var more string
		more, err = in.ReadString(')')
		text += more
	}
	return text, err
}

// forward joins each connection to a new one, until the test ends. If there is none to be had, it hangs up.
func forward(t testing.TB, listener net.Listener, target func() (string, error)) {
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer near.Close()
				if address, err := target(); err == nil {
					join(near, address)
				}
			}()
		}
	}()
}

func join(near net.Conn, address string) {
	far, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	var copies sync.WaitGroup
	for to, from := range map[net.Conn]net.Conn{near: far, far: near} {
		copies.Go(func() {
			_, _ = io.Copy(to, from)
			to.Close()
		})
	}
	copies.Wait()
}

//go:build linux

package trial

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"syscall"
	"time"

	"example.com/dendro/fleet/internal/simulate"
)

// crowd is a process that plays some of the benchmark's hosts. One process may not have the files for all.
type crowd struct {
	*rig
	pid     int
	orders  *json.Encoder
	replies *json.Decoder
}

// casting is the first thing that a crowd reads. It plays the hosts from First up to End.
type casting struct {
	First, End, Files int
	URL               string
	Interval          time.Duration
}

// order has a host run a program, if it names one. The reply counts the crowd's quotes otherwise.
type order struct {
	Host    int
	Program string
}

func hostName(n int) string { return fmt.Sprintf("host-%06d", n) }

func (r *rig) newCrowd(c casting) *crowd {
	process := exec.CommandContext(r.Context(), must(os.Executable()), "crowd")
	process.Stderr, process.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	orders, replies := json.NewEncoder(must(process.StdinPipe())), json.NewDecoder(must(process.StdoutPipe()))
	r.check(process.Start())
	r.Cleanup(func() { _ = process.Wait() }) // The context has killed it.
	r.check(orders.Encode(c))
	return &crowd{r, process.Process.Pid, orders, replies}
}

func (c *crowd) run(host int, program string) { c.check(c.orders.Encode(order{host, program})) }

func (c *crowd) quotes() (n int) {
	c.check(c.orders.Encode(order{}))
	c.check(c.replies.Decode(&n))
	return n
}

// playCrowd is the process's side.
func playCrowd() error {
	orders := json.NewDecoder(os.Stdin)
	var c casting
	if err := orders.Decode(&c); err != nil {
		return err
	}
	image := simulate.NewImage(c.Files)
	var hosts []*simulate.Host
	for n := c.First; n < c.End; n++ {
		h := image.Host(hostName(n))
		// One address has only some 28,000 ports.
		h.From = netip.AddrFrom4([4]byte{127, byte(1 + n>>16), byte(n >> 8), byte(n)})
		// At an interval of a minute, these are the times of `dendro relay --dial`.
		h.LeastPause, h.MostPause, h.PingEvery = c.Interval/240, c.Interval/3, c.Interval/3
		hosts = append(hosts, h)
	}
	simulate.DialAll(context.Background(), hosts, c.URL)
	for {
		var o order
		if err := orders.Decode(&o); err != nil {
			return err
		} else if o.Program != "" {
			hosts[o.Host-c.First].Run(o.Program)
			continue
		}
		quotes := 0
		for _, h := range hosts {
			quotes += h.Quotes()
		}
		fmt.Println(quotes)
	}
}

//go:build linux

package exec

import (
	"bytes"
	"crypto"
	"fmt"
	"strings"
	"time"

	"example.com/dendro/bpf"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// settling is how old a change time must be before any further write is sure
// to move it. Some file systems count whole seconds.
const settling = 2 * time.Second

func (c *Collector) handle(e bpf.Event) {
	e, origin := cutOrigin(e)
	m := sml.Exec{
		Method: sml.MethodKernel, Algorithm: e.Algorithm, Digest: e.Digest, Name: sml.Text(e.Name),
		Memfd: e.Flags&bpf.Pseudo != 0 && isMemfd(e.Name), Deleted: e.Flags&bpf.Deleted != 0,
	}
	switch {
	case e.Flags&bpf.Script != 0:
		c.hashScript(e)
	case e.Algorithm == "":
		c.hashProgram(e, origin, m)
	default:
		c.crossCheck(e, m)
	}
}

func isMemfd(name string) bool { return strings.HasPrefix(name, "/memfd:") }

func (c *Collector) emitHashed(who *sml.Context, m sml.Exec, method sml.Method, f hashed, err error) {
	if err != nil {
		c.report(unhashed(m.Name), who)
		return
	}
	m.Method, m.Algorithm, m.Digest = method, "sha256", f.digest
	c.report(m.Measurement(), who)
}

// hashProgram measures a file that the kernel did not hash.
func (c *Collector) hashProgram(e bpf.Event, origin string, m sml.Exec) {
	started := time.Now()
	c.hasher.hash(crypto.SHA256, func() (*found, error) { return findAnywhere(e, origin) }, func(f hashed, err error) {
		c.emitHashed(c.contextOf(e), m, sml.MethodUserspace, f, err)
		if err == nil && e.Flags&bpf.Disk != 0 && started.Sub(time.Unix(0, e.Changed)) > settling {
			_ = c.programs.Settle(e) // Otherwise the file is only hashed again.
		}
	})
}

func (c *Collector) hashScript(e bpf.Event) {
	c.hasher.hash(crypto.SHA256, func() (*found, error) { return findScript(e) }, func(f hashed, err error) {
		m := sml.Exec{Name: sml.Text(e.Name)}
		if err == nil {
			m = f.exec()
		}
		c.emitHashed(c.contextOf(e), m, sml.MethodUserspace, f, err)
	})
}

// crossCheck emits the kernel's digest, and hashes the file again if that may
// have come from IMA's cache. The cache misses a truncate, writes through a
// descriptor that is still open and writes by another machine, and may hold an
// fs-verity digest. Either digest may be the one that ran, so where they differ
// the log gets both.
func (c *Collector) crossCheck(e bpf.Event, m sml.Exec) {
	// A file under fs-verity cannot change, so there the second digest is sure.
	immutable := e.Flags&bpf.Verity != 0
	algorithm, known := imalog.Algorithm(e.Algorithm)
	possible := known && e.Flags&bpf.Pseudo == 0 // The event of a memfd has no inode to find it by.
	if !immutable || !possible {
		c.report(m.Measurement(), c.contextOf(e))
	}
	settle := func(f hashed, err error) {
		switch {
		case err == nil && !bytes.Equal(f.digest, m.Digest):
			m.Method, m.Digest = sml.MethodUserspace, f.digest
			c.report(m.Measurement(), c.contextOf(e))
		case err != nil && e.Flags&bpf.Stale != 0:
			c.report(unhashed(sml.Text(e.Name)), c.contextOf(e))
		case immutable:
			c.report(m.Measurement(), c.contextOf(e))
		}
	}
	if possible {
		c.hasher.hash(algorithm, func() (*found, error) { return findProgram(e) }, settle)
	} else {
		settle(hashed{}, fmt.Errorf("cannot hash with %s", e.Algorithm))
	}
}

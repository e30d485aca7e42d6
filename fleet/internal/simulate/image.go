// Package simulate plays hosts for the fleet's tests and its benchmark. A host
// signs real quotes with a key in memory, and answers as an agent's socket does.
//
//	image := simulate.NewImage(20)      // image.Policy() passes its files
//	host := image.Host("web-1")         // host.Key() is what the fleet needs
//	go host.Dial(ctx, serverURL)        // or host.Listen(ctx, runDir), for `dendro relay`
//	host.Run("/tmp/stray")
//
// image.go and host.go hold the state, serve.go answers from it, and connect.go
// brings the connections.
package simulate

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"fmt"
	"slices"

	"example.com/dendro/internal/testkit/evidencetest"
)

// Image is the software that hosts boot. They share its log until they run
// something else, so an idle host takes little memory.
type Image struct {
	files  []string
	booted *evidencetest.Machine
}

// NewImage returns an image whose boot measures this many files.
func NewImage(files int) *Image {
	image := new(Image)
	for n := range files {
		image.files = append(image.files, fmt.Sprintf("/usr/lib/x86_64-linux-gnu/package-%d/file-%d", n/50, n))
	}
	image.booted = image.boot(0)
	return image
}

func (i *Image) boot(resets uint32) *evidencetest.Machine {
	bare := evidencetest.Bare(0)
	m := &evidencetest.Machine{Quoted: bare.Quoted, Resets: resets}
	copy(m.PCRs[:10], bare.PCRs[:])
	m.Begin()
	m.Measure(m.BootAggregate(10))
	run(m, i.files)
	return m
}

func run(m *evidencetest.Machine, programs []string) {
	for _, name := range programs {
		m.Measure(evidencetest.File(name, name))
	}
	m.Checkpoint()
}

// Policy returns a policy that passes the image's files, and these programs too.
func (i *Image) Policy(programs ...string) []byte {
	aggregate, _ := i.booted.Log[0].Item() // The image made it.
	text := fmt.Appendf(nil, "%x  %s\n", aggregate.Digest, aggregate.Name)
	for _, name := range slices.Concat(i.files, programs) {
		text = fmt.Appendf(text, "%x  %s\n", sha256.Sum256([]byte(name)), name)
	}
	return text
}

// Digest returns the digest of the program with this name, as a fault shows it.
func Digest(program string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(program))) }

// Host returns a host that has booted the image. Its key follows from its name.
func (i *Image) Host(name string) *Host {
	return &Host{Name: name, image: i, key: keyOf(name), machine: i.booted}
}

func keyOf(seed string) *ecdsa.PrivateKey {
	for secret := sha256.Sum256([]byte(seed)); ; secret = sha256.Sum256(secret[:]) {
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), secret[:]); err == nil {
			return key
		}
	}
}

// Package apt reads signed apt repositories, and the lists of sources that name them.
//
// The chain of trust runs from a key to the Release file, from there by checksum to
// Packages and Contents, and from Packages to each package.
package apt

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog/fetch"
)

// Config is one suite of one repository. A catalog stores it as JSON.
type Config struct {
	// URL may hold a password. Show [Config.Name] instead.
	URL string `json:"url"`
	// Suite ends in a slash for a flat repository, which has no components.
	Suite         string   `json:"suite"`
	Components    []string `json:"components,omitempty"`
	Architectures []string `json:"architectures"`
	// Guessed says that nobody named the architectures, so [Config.Learn] may add to them.
	Guessed bool `json:"guessed,omitempty"`

	// Keyring holds the keys themselves, so that a catalog can be updated on any machine.
	Keyring []byte `json:"keyring"`
	// Fingerprints, if there are any, select from the keyring.
	Fingerprints []string `json:"fingerprints,omitempty"`

	IgnoreExpiry bool `json:"ignore_expiry,omitempty"` // check-valid-until=no
	IgnoreDate   bool `json:"ignore_date,omitempty"`   // check-date=no
	IgnoreSuite  bool `json:"ignore_suite,omitempty"`  // check-suite=no, which apt does not have
	// MaxAge is valid-until-max: a Release expires so many seconds after its date, at the latest.
	MaxAge uint32 `json:"max_age,omitempty"`
}

// Name tells a source from the others, and holds no credentials.
func (c Config) Name() string {
	name := strings.Join(append([]string{strings.TrimRight(fetch.Redact(c.URL), "/"), c.Suite}, c.Components...), " ")
	if c.Guessed {
		return name
	}
	return "[arch=" + strings.Join(c.Architectures, ",") + "] " + name
}

func (c Config) flat() bool { return strings.HasSuffix(c.Suite, "/") }

// folder is where the Release file is, below the URL.
func (c Config) folder() string {
	if c.flat() {
		return "./" + strings.TrimLeft(c.Suite, "/")
	}
	return "dists/" + c.Suite + "/"
}

func (c Config) validate() error {
	if err := fetch.Check(c.URL); err != nil {
		return err
	}
	switch {
	case c.flat() && len(c.Components) > 0:
		return errors.New("a suite that ends in a slash is a flat repository, which has no components")
	case c.Suite == "" || !c.flat() && len(c.Components) == 0:
		return errors.New("want a URL, a suite and a component, as in 'https://deb.debian.org/debian bookworm main'")
	case len(c.Architectures) == 0:
		return errors.New("no architecture is left")
	}
	for _, word := range slices.Concat([]string{c.Suite}, c.Components, c.Architectures) {
		// The word is not quoted: it may be the rest of a password with a space in it.
		if strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`@\[]"`, r) }) ||
			slices.Contains(strings.Split(word, "/"), "..") {
			return errors.New(`a suite, component or architecture is malformed: it must be printable ASCII, without "..", "@", brackets, quotes or backslashes`)
		}
	}
	for _, arch := range c.Architectures {
		if debian, ok := otherNames[arch]; ok {
			return fmt.Errorf("the architecture %s is called %s in apt", arch, debian)
		}
	}
	return nil
}

var otherNames = map[string]string{"x86_64": "amd64", "aarch64": "arm64", "386": "i386", "arm": "armhf", "ppc64le": "ppc64el"}

// defaultArchitecture is this machine's, unless it cannot be like the machines that it judges.
func defaultArchitecture() string {
	if runtime.GOOS != "linux" {
		return "amd64"
	} else if debian, ok := otherNames[runtime.GOARCH]; ok {
		return debian
	}
	return runtime.GOARCH
}

// multiarch has the architecture of each folder of libraries.
var multiarch = map[string]string{
	"x86_64-linux-gnu": "amd64", "aarch64-linux-gnu": "arm64", "i386-linux-gnu": "i386",
	"arm-linux-gnueabihf": "armhf", "arm-linux-gnueabi": "armel", "powerpc64le-linux-gnu": "ppc64el",
	"s390x-linux-gnu": "s390x", "riscv64-linux-gnu": "riscv64", "loongarch64-linux-gnu": "loong64",
	"mips64el-linux-gnuabi64": "mips64el",
}

// Learn adds the architectures whose libraries are among a machine's file names,
// unless the source names its own. It reports whether it added any.
func (c *Config) Learn(names []string) (changed bool) {
	if !c.Guessed {
		return false
	}
	for _, name := range names {
		rest, isLibrary := strings.CutPrefix(keyOf(name), "lib/")
		folder, _, _ := strings.Cut(rest, "/")
		if arch, ok := multiarch[folder]; ok && isLibrary && !slices.Contains(c.Architectures, arch) {
			c.Architectures, changed = append(slices.Clip(c.Architectures), arch), true
		}
	}
	return changed
}

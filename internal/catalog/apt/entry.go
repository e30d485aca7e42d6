package apt

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/pgp"
)

const maxSuites = 256

// configs returns the sources of one entry. Relative paths start at folder. The options
// that turn apt's checks of signatures off, such as trusted=yes, have no effect.
func (o Options) configs(entry paragraph, folder string) (configs []Config, err error) {
	if enabled, err := entry.isOn("enabled"); err != nil || !enabled {
		return nil, err
	}
	types := strings.Fields(entry["types"])
	if len(types) == 0 || slices.ContainsFunc(types, func(t string) bool { return t != "deb" && t != "deb-src" }) {
		return nil, errors.New("want a source of the type deb or deb-src")
	} else if !slices.Contains(types, "deb") {
		return nil, nil
	}
	c, err := o.common(entry)
	if err != nil {
		return nil, err
	}
	addresses, suites := strings.Fields(entry["uris"]), strings.Fields(entry["suites"])
	if len(addresses) == 0 || len(suites) == 0 {
		return nil, errors.New("want a URL, a suite and a component, as in 'https://deb.debian.org/debian bookworm main'")
	} else if len(addresses)*len(suites) > maxSuites {
		return nil, fmt.Errorf("the entry is over the limit of %d suites", maxSuites)
	}
	for _, address := range addresses {
		if c.URL, err = resolve(address); err != nil {
			return nil, err
		}
		for _, c.Suite = range suites {
			if len(c.Architectures) > 0 {
				c.Suite = strings.ReplaceAll(c.Suite, "$(ARCH)", c.Architectures[0])
			}
			if err := c.validate(); err != nil {
				return nil, err
			}
			configs = append(configs, c)
		}
	}
	keyring, fingerprints, err := o.keys(entry["signed-by"], folder)
	if err != nil {
		return nil, err
	}
	for i := range configs {
		configs[i].Keyring, configs[i].Fingerprints = keyring, fingerprints
	}
	return configs, nil
}

// common returns what the suites of an entry share, but for the keys.
func (o Options) common(entry paragraph) (Config, error) {
	c := Config{Components: union(strings.Fields(entry["components"]))}
	if c.Architectures = list(entry["architectures"]); len(c.Architectures) == 0 {
		c.Architectures = o.Architectures
	}
	add, remove := list(entry["architectures-add"]), list(entry["architectures-remove"])
	if len(c.Architectures) == 0 {
		c.Architectures, c.Guessed = []string{defaultArchitecture()}, len(add)+len(remove) == 0
	}
	c.Architectures = slices.DeleteFunc(union(c.Architectures, add), func(a string) bool { return slices.Contains(remove, a) })

	expiry, err1 := entry.isOn("check-valid-until")
	date, err2 := entry.isOn("check-date")
	suite, err3 := entry.isOn("check-suite")
	c.IgnoreExpiry, c.IgnoreDate, c.IgnoreSuite = o.IgnoreExpiry || !expiry, o.IgnoreDate || !date, !suite
	age, err := strconv.ParseUint(cmp.Or(entry["valid-until-max"], "0"), 10, 32)
	if err != nil {
		return c, errors.New("valid-until-max: want a number of seconds")
	}
	c.MaxAge = uint32(age)
	return c, cmp.Or(err1, err2, err3)
}

// isOn reads a field that is true by default.
func (p paragraph) isOn(name string) (bool, error) {
	switch strings.ToLower(p[name]) {
	case "", "yes", "true", "on", "with", "enable", "1":
		return true, nil
	case "no", "false", "off", "without", "disable", "0":
		return false, nil
	}
	return false, fmt.Errorf("%s: want yes or no", name)
}

func list(value string) []string {
	return strings.FieldsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

// resolve takes the first of a list of mirrors, which is how Debian's cloud images name their sources.
func resolve(address string) (string, error) {
	if rest, ok := strings.CutPrefix(address, "copy:"); ok {
		return "file:" + rest, nil
	}
	path, ok := strings.CutPrefix(address, "mirror+file:")
	if !ok {
		return address, nil
	}
	text, err := readText(filepath.Clean(path))
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) > 0 && fetch.Check(words[0]) == nil {
			return words[0], nil
		}
	}
	return "", fmt.Errorf("%s lists no http, https or file mirror", filepath.Clean(path))
}

// keys reads Signed-By: a key itself, or any number of paths and fingerprints.
func (o Options) keys(signedBy, folder string) (keyring []byte, fingerprints []string, err error) {
	if strings.Contains(signedBy, "-----BEGIN") {
		if o.Keyring != nil {
			return o.Keyring, nil, nil
		}
		signedBy = strings.ReplaceAll(signedBy, "\u00a0", " ") // as copied from a web page
		if keyring, err = pgp.Binary([]byte(strings.ReplaceAll(signedBy, "\n.\n", "\n\n"))); err != nil {
			return nil, nil, fmt.Errorf("the key in Signed-By: %w", err)
		}
		return keyring, nil, nil
	}
	for _, word := range list(signedBy) {
		if raw, err := hex.DecodeString(strings.TrimSuffix(word, "!")); err == nil {
			if len(raw) != 20 && len(raw) != 32 {
				return nil, nil, fmt.Errorf("want a whole fingerprint in Signed-By, not %.80s", word)
			}
			fingerprints = append(fingerprints, strings.ToUpper(word))
		} else if o.Keyring == nil {
			if !filepath.IsAbs(word) {
				word = filepath.Join(folder, word)
			}
			keys, err := pgp.ReadFile(word)
			if err != nil {
				return nil, nil, fmt.Errorf("the keyring in Signed-By: %w; --keyring can name another", err)
			}
			keyring = append(keyring, keys...)
		}
	}
	if o.Keyring != nil {
		keyring = o.Keyring
	} else if keyring == nil {
		keyring, err = trustedKeys(cmp.Or(o.AptFolder, "/etc/apt"))
	}
	return keyring, fingerprints, err
}

// trustedKeys passes over the files that hold no usable key, as apt does.
func trustedKeys(folder string) (keyring []byte, err error) {
	paths := []string{filepath.Join(folder, "trusted.gpg")}
	entries, _ := os.ReadDir(filepath.Join(folder, "trusted.gpg.d"))
	for _, entry := range entries {
		if ext := filepath.Ext(entry.Name()); ext == ".gpg" || ext == ".asc" {
			paths = append(paths, filepath.Join(folder, "trusted.gpg.d", entry.Name()))
		}
	}
	for _, path := range paths {
		keys, _ := pgp.ReadFile(path)
		keyring = append(keyring, keys...)
	}
	if len(keyring) == 0 {
		return nil, fmt.Errorf("the source names no keyring, and %s has no trusted keys; name the publisher's key with --keyring", folder)
	}
	return keyring, nil
}

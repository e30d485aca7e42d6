package pattern

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// dataMark starts a data pattern. Python reads it as a comment, so Keylime takes
// a data pattern as an ordinary exclude.
const dataMark = "(?#data)"

// unmarked are the patterns that the first release of `dendro policy` wrote
// without the mark. They are data patterns by their text.
var unmarked = []string{
	`/var/lib/dendro/dendro-epoch$`,
	`/(?:etc|var/lib/dbus)/machine-id$`,
	`/etc/(?:hostname|adjtime)$`,
	`/etc/ssh/ssh_host_(?:rsa|ecdsa|ed25519)_key(?:\.pub)?$`,
	`/etc/resolv\.conf\.dhclient-new\.[0-9]+$`,
	`/var/lib/dhcp/dhclient[^/]*\.leases$`,
	`/var/lib/systemd/(?:random-seed|credential\.secret|timesync/clock)$`,
	`/var/lib/logrotate/status$`,
	`/var/log/journal/[0-9a-f]{32}/[^/]+\.journal~?$`,
	`/var/log/(?:wtmp|btmp|lastlog|faillog|syslog|messages|[^/]+\.log)(?:\.[0-9]+)?(?:\.gz)?$`,
}

// Data returns p as a data pattern: one that never covers a file that was executed.
func Data(p string) string { return dataMark + strings.TrimPrefix(p, dataMark) }

// IsData reports whether p is a data pattern.
func IsData(p string) bool { return strings.HasPrefix(p, dataMark) || slices.Contains(unmarked, p) }

// Check refuses a pattern that cannot be compiled, or that is empty.
func Check(p string) error {
	if _, err := Compile([]string{p}); err != nil {
		return err
	} else if isEmpty(p) {
		return fmt.Errorf("the pattern %.200q: %w", p, ErrEmpty)
	}
	return nil
}

// ErrEmpty marks a pattern that matches every name by mistake.
var ErrEmpty = errors.New("it is empty, or has an empty alternative, so every name would pass; is a shell variable unset?")

// isEmpty reports whether p matches every name by matching none of its
// characters, as "", "^" and "/tmp/|" do. Whoever means every name writes ".*".
func isEmpty(p string) bool {
	if rest := strings.TrimPrefix(p, dataMark); !strings.Contains(rest, "|") && len(literalPrefix(rest)) > 0 {
		return false
	}
	const unlikely = "\x01"
	matches := func(p string) bool {
		s, err := compile([]string{p})
		if err != nil {
			return false
		}
		matched, _ := s.Match([]byte(unlikely))
		return matched
	}
	return matches(`(?:`+p+`)\x01`) && !matches(`(?:`+p+`)\Z`)
}

// Lines returns the patterns in an exclude file, one a line. It skips blank
// lines and those that start with #.
func Lines(data []byte) (patterns []string) {
	for line := range strings.Lines(string(data)) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			patterns = append(patterns, line)
		}
	}
	return patterns
}

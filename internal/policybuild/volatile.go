package policybuild

import "example.com/dendro/sml"

const (
	bootAggregate = "boot_aggregate"
	// anchorExclude is for Keylime, which knows nothing of anchors.
	anchorExclude = "/var/lib/dendro/" + sml.AnchorFile + "$"
)

// volatile matches the data files that root reads on an ordinary Debian machine
// and that differ between machines or boots. Anything at all passes under such a
// name, so each pattern ends in $, and none is in a folder that users can write.
var volatile = []string{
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

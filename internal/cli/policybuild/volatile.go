package policybuild

import "example.com/dendro/sml"

const (
	bootAggregate = "boot_aggregate"
	// anchorExclude is for Keylime, which knows nothing of anchors.
	anchorExclude = "/var/lib/dendro/" + sml.AnchorFile + `\Z`
)

// volatile matches the data files that root reads on an ordinary Debian machine
// and that differ between machines or boots. The builder makes each a data pattern.
// Each ends in \Z, since $ would also match before a line break that ends a name.
var volatile = []string{
	`/(?:etc|var/lib/dbus)/machine-id\Z`,
	`/etc/(?:hostname|adjtime)\Z`,
	`/etc/ssh/ssh_host_(?:rsa|ecdsa|ed25519)_key(?:\.pub)?\Z`,
	`/etc/resolv\.conf\.dhclient-new\.[0-9]+\Z`,
	`/var/lib/dhcp/dhclient[^/]*\.leases\Z`,
	`/var/lib/systemd/(?:random-seed|credential\.secret|timesync/clock)\Z`,
	`/var/lib/logrotate/status\Z`,
	`/var/log/journal/[0-9a-f]{32}/[^/]+\.journal~?\Z`,
	`/var/log/(?:wtmp|btmp|lastlog|faillog|syslog|messages|[^/]+\.log)(?:\.[0-9]+)?(?:\.gz)?\Z`,
}

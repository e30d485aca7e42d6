// Package systemd holds dendro's units, and the daemon's side of them:
// readiness, status, the watchdog, socket activation and the journal. Outside
// systemd, all of it does nothing. An operator needs only the unit files.
//
// Deprecated: Only dendro itself needs this.
package systemd

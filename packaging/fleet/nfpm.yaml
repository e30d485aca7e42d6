# Paths are relative to the folder that packaging/build stages.
name: dendro-fleet
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: admin
priority: optional
maintainer: The dendro project <dendro@example.com>
license: MIT
description: |
  server that attests every machine with dendro all the time
  dendro-fleet keeps the verdicts and their evidence in SQLite or PostgreSQL,
  shows them on a web page, and reports each change to webhooks.

contents:
  - {src: bin/dendro-fleet, dst: /usr/bin/dendro-fleet, file_info: {mode: 0755}}
  - {dst: /etc/dendro-fleet, type: dir, file_info: {mode: 0755}}
  - {src: packaging/fleet/dendro-fleet.env, dst: /etc/dendro-fleet/dendro-fleet.env, type: config|noreplace, file_info: {mode: 0600}}
  - {src: systemd/dendro-fleet.service, dst: /usr/lib/systemd/system/dendro-fleet.service, file_info: {mode: 0644}}
  - {src: systemd/dendro-fleet.sysusers, dst: /usr/lib/sysusers.d/dendro-fleet.conf, file_info: {mode: 0644}}
  - {dst: /usr/share/dendro-fleet, type: dir, file_info: {mode: 0755}}
  - {src: packaging/fleet/alerts.yml, dst: /usr/share/dendro-fleet/alerts.yml, file_info: {mode: 0644}}

  - {src: help/dendro-fleet.1.gz, dst: /usr/share/man/man1/dendro-fleet.1.gz, file_info: {mode: 0644}}
  - {src: help/dendro-fleet.bash, dst: /usr/share/bash-completion/completions/dendro-fleet, file_info: {mode: 0644}}
  - {src: help/dendro-fleet.fish, dst: /usr/share/fish/vendor_completions.d/dendro-fleet.fish, file_info: {mode: 0644}}
  - {packager: deb, src: help/dendro-fleet.zsh, dst: /usr/share/zsh/vendor-completions/_dendro-fleet, file_info: {mode: 0644}}
  - {packager: rpm, src: help/dendro-fleet.zsh, dst: /usr/share/zsh/site-functions/_dendro-fleet, file_info: {mode: 0644}}

  - {packager: deb, src: copyright, dst: /usr/share/doc/dendro-fleet/copyright, file_info: {mode: 0644}}
  - {packager: deb, src: third-party-licenses.gz, dst: /usr/share/doc/dendro-fleet/third-party-licenses.gz, file_info: {mode: 0644}}
  - {packager: deb, src: changelog.gz, dst: /usr/share/doc/dendro-fleet/changelog.gz, file_info: {mode: 0644}}
  - {packager: deb, src: packaging/fleet/deb/lintian-overrides, dst: /usr/share/lintian/overrides/dendro-fleet, file_info: {mode: 0644}}

  - {packager: rpm, dst: /usr/share/licenses/dendro-fleet, type: dir, file_info: {mode: 0755}}
  - {packager: rpm, src: LICENSE, dst: /usr/share/licenses/dendro-fleet/LICENSE, type: license, file_info: {mode: 0644}}
  - {packager: rpm, src: third-party-licenses, dst: /usr/share/licenses/dendro-fleet/third-party-licenses, type: license, file_info: {mode: 0644}}

# The default of 9 takes far longer, for hardly any gain.
deb:
  compression: gzip:6

rpm:
  buildhost: reproducible

overrides:
  deb:
    depends: [systemd]
    recommends: [ca-certificates, openssh-client]
    scripts:
      postinstall: packaging/fleet/deb/postinst
      preremove: packaging/fleet/deb/prerm
      postremove: packaging/fleet/deb/postrm
  rpm:
    depends: [systemd]
    recommends: [ca-certificates, openssh-clients]
    scripts:
      postinstall: packaging/fleet/rpm/post
      preremove: packaging/fleet/rpm/preun
      postremove: packaging/fleet/rpm/postun

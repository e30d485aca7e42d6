# Paths are relative to the folder that packaging/build stages.
name: dendro
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: admin
priority: optional
maintainer: The dendro project <dendro@example.com>
license: MIT
description: |
  integrity measurement agent with proof from the TPM
  dendro records what runs on a Linux machine, from the kernel's IMA log and
  from eBPF, in Merkle trees whose roots it binds to a TPM 2.0. A validator
  that finds something wrong in the evidence can say exactly what.

contents:
  - {src: bin/dendro, dst: /usr/bin/dendro, file_info: {mode: 0755}}
  - {src: bin/dendrod, dst: /usr/sbin/dendrod, file_info: {mode: 0755}}
  - {dst: /etc/dendro, type: dir, file_info: {mode: 0755}}
  - {src: packaging/dendro.toml, dst: /etc/dendro/dendro.toml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: systemd/dendro.service, dst: /usr/lib/systemd/system/dendro.service, file_info: {mode: 0644}}
  - {src: systemd/dendro-hooks.service, dst: /usr/lib/systemd/system/dendro-hooks.service, file_info: {mode: 0644}}
  - {src: systemd/dendro-relay.service, dst: /usr/lib/systemd/system/dendro-relay.service, file_info: {mode: 0644}}
  - {src: systemd/dendro.socket, dst: /usr/lib/systemd/system/dendro.socket, file_info: {mode: 0644}}
  - {src: systemd/dendro.sysusers, dst: /usr/lib/sysusers.d/dendro.conf, file_info: {mode: 0644}}
  # Not under doc/, which small images leave out: `dendro doctor` points here.
  - {dst: /usr/share/dendro, type: dir, file_info: {mode: 0755}}
  - {src: packaging/ima-policy, dst: /usr/share/dendro/ima-policy, file_info: {mode: 0644}}

  - {src: help/dendro.1.gz, dst: /usr/share/man/man1/dendro.1.gz, file_info: {mode: 0644}}
  - {src: help/dendro.bash, dst: /usr/share/bash-completion/completions/dendro, file_info: {mode: 0644}}
  - {src: help/dendro.fish, dst: /usr/share/fish/vendor_completions.d/dendro.fish, file_info: {mode: 0644}}
  - {packager: deb, src: help/dendro.zsh, dst: /usr/share/zsh/vendor-completions/_dendro, file_info: {mode: 0644}}
  - {packager: rpm, src: help/dendro.zsh, dst: /usr/share/zsh/site-functions/_dendro, file_info: {mode: 0644}}
  - {src: help/dendrod.8.gz, dst: /usr/share/man/man8/dendrod.8.gz, file_info: {mode: 0644}}
  - {src: help/dendrod.bash, dst: /usr/share/bash-completion/completions/dendrod, file_info: {mode: 0644}}
  - {src: help/dendrod.fish, dst: /usr/share/fish/vendor_completions.d/dendrod.fish, file_info: {mode: 0644}}
  - {packager: deb, src: help/dendrod.zsh, dst: /usr/share/zsh/vendor-completions/_dendrod, file_info: {mode: 0644}}
  - {packager: rpm, src: help/dendrod.zsh, dst: /usr/share/zsh/site-functions/_dendrod, file_info: {mode: 0644}}

  - {packager: deb, src: copyright, dst: /usr/share/doc/dendro/copyright, file_info: {mode: 0644}}
  - {packager: deb, src: third-party-licenses.gz, dst: /usr/share/doc/dendro/third-party-licenses.gz, file_info: {mode: 0644}}
  - {packager: deb, src: changelog.gz, dst: /usr/share/doc/dendro/changelog.gz, file_info: {mode: 0644}}
  - {packager: deb, src: packaging/deb/lintian-overrides, dst: /usr/share/lintian/overrides/dendro, file_info: {mode: 0644}}

  - {packager: rpm, dst: /usr/share/licenses/dendro, type: dir, file_info: {mode: 0755}}
  - {packager: rpm, src: LICENSE, dst: /usr/share/licenses/dendro/LICENSE, type: license, file_info: {mode: 0644}}
  - {packager: rpm, src: third-party-licenses, dst: /usr/share/licenses/dendro/third-party-licenses, type: license, file_info: {mode: 0644}}

# The default of 9 takes far longer, for hardly any gain.
deb:
  compression: gzip:6

rpm:
  buildhost: reproducible

overrides:
  deb:
    depends: [systemd, tpm-udev]
    scripts:
      postinstall: packaging/deb/postinst
      preremove: packaging/deb/prerm
      postremove: packaging/deb/postrm
  rpm:
    depends: [systemd, tpm2-tss]
    scripts:
      postinstall: packaging/rpm/post
      preremove: packaging/rpm/preun
      postremove: packaging/rpm/postun

# Paths are relative to the folder that packaging/build stages.
name: dendro-vtpm
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: admin
priority: optional
maintainer: The dendro project <dendro@example.com>
license: MIT
description: |
  TPM for QEMU guests that forms dendro's trees itself
  dendro-vtpm runs on the host, between QEMU and swtpm. Not even the guest's
  root can then rewrite the log that dendro's agent keeps in the guest.

contents:
  - {src: bin/dendro-vtpm, dst: /usr/bin/dendro-vtpm, file_info: {mode: 0755}}

  - {src: help/dendro-vtpm.1.gz, dst: /usr/share/man/man1/dendro-vtpm.1.gz, file_info: {mode: 0644}}
  - {src: help/dendro-vtpm.bash, dst: /usr/share/bash-completion/completions/dendro-vtpm, file_info: {mode: 0644}}
  - {src: help/dendro-vtpm.fish, dst: /usr/share/fish/vendor_completions.d/dendro-vtpm.fish, file_info: {mode: 0644}}
  - {packager: deb, src: help/dendro-vtpm.zsh, dst: /usr/share/zsh/vendor-completions/_dendro-vtpm, file_info: {mode: 0644}}
  - {packager: rpm, src: help/dendro-vtpm.zsh, dst: /usr/share/zsh/site-functions/_dendro-vtpm, file_info: {mode: 0644}}

  - {packager: deb, src: copyright, dst: /usr/share/doc/dendro-vtpm/copyright, file_info: {mode: 0644}}
  - {packager: deb, src: third-party-licenses.gz, dst: /usr/share/doc/dendro-vtpm/third-party-licenses.gz, file_info: {mode: 0644}}
  - {packager: deb, src: changelog.gz, dst: /usr/share/doc/dendro-vtpm/changelog.gz, file_info: {mode: 0644}}
  - {packager: deb, src: packaging/vtpm/lintian-overrides, dst: /usr/share/lintian/overrides/dendro-vtpm, file_info: {mode: 0644}}

  - {packager: rpm, dst: /usr/share/licenses/dendro-vtpm, type: dir, file_info: {mode: 0755}}
  - {packager: rpm, src: LICENSE, dst: /usr/share/licenses/dendro-vtpm/LICENSE, type: license, file_info: {mode: 0644}}
  - {packager: rpm, src: third-party-licenses, dst: /usr/share/licenses/dendro-vtpm/third-party-licenses, type: license, file_info: {mode: 0644}}

# The default of 9 takes far longer, for hardly any gain.
deb:
  compression: gzip:6

rpm:
  buildhost: reproducible

depends: [swtpm]

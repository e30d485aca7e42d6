# Every target installs what it lacks: Debian packages through apt-get (with
# sudo unless run as root), and Go, the linter, apidiff and nfpm into .cache/.

export PATH := $(CURDIR)/.cache/go/bin:$(PATH):/usr/local/go/bin
# Everything is compiled as the packages are, so that all targets share one build cache.
export CGO_ENABLED := 0
export GOFLAGS := $(sort -trimpath $(shell PATH='$(PATH)' go env GOFLAGS 2>/dev/null))

LINT_VERSION := v2.15.0
LINT := .cache/golangci-lint-$(LINT_VERSION)/golangci-lint
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF := .cache/apidiff-$(APIDIFF_VERSION)/apidiff
NFPM_VERSION := v2.48.0
NFPM := .cache/nfpm-$(NFPM_VERSION)/nfpm

# For deb and rpm. An empty VERSION is taken from git.
VERSION ?=
PACKAGES ?= dendro dendro-fleet dendro-vtpm
ARCHES ?= amd64 arm64
DIST ?= dist

# COMMAND=PACKAGES, as scripts/need-packages takes them.
DEMO_NEEDS := swtpm=swtpm
TEST_NEEDS := $(DEMO_NEEDS) pg_ctlcluster=postgresql skopeo=skopeo docker-registry=docker-registry \
	xz=xz-utils zstd=zstd bzip2=bzip2 dpkg-deb=dpkg rpmbuild=rpm createrepo_c=createrepo-c gpg-agent=gpg-agent gcc=gcc /usr/include/stdlib.h=libc6-dev tpm2_checkquote=tpm2-tools,libtss2-tcti-swtpm0 \
	swtpm_setup=swtpm-tools zsh=zsh fish=fish groff=groff-base openssl=openssl chromium=chromium promtool=prometheus python3=python3 \
	evmctl=ima-evm-utils osslsigncode=osslsigncode objcopy=binutils /usr/lib/systemd/systemd-measure=systemd \
	/usr/lib/systemd/boot/efi/linuxx64.efi.stub=systemd-boot-efi apt-ftparchive=apt-utils gpg=gpg gpg-agent=gpg-agent
ARM64_NEEDS := $(DEMO_NEEDS) qemu-aarch64=qemu-user swtpm_setup=swtpm-tools tpm2_checkquote=tpm2-tools,libtss2-tcti-swtpm0 \
	python3=python3 xz=xz-utils zstd=zstd bzip2=bzip2
PACKAGE_NEEDS := lintian=lintian rpm=rpm man=man-db systemd-analyze=systemd
E2E_NEEDS := swtpm=swtpm qemu-system-x86_64=qemu-system-x86 qemu-img=qemu-utils mmdebstrap=mmdebstrap xz=xz-utils \
	gpg=gpg /sbin/mkfs.ext4=e2fsprogs /usr/share/OVMF/OVMF_CODE_4M.secboot.fd=ovmf swtpm_setup=swtpm-tools sbsign=sbsigntool \
	/usr/bin/python3=python3 objdump=binutils cpio=cpio zstd=zstd openssl=openssl \
	rpmbuild=rpm createrepo_c=createrepo-c gcc=gcc /usr/include/stdlib.h=libc6-dev gpg-agent=gpg-agent \
	ssh=openssh-client skopeo=skopeo /usr/share/keyrings/debian-archive-keyring.gpg=debian-archive-keyring
BPF_NEEDS := clang=clang llvm-strip=llvm /usr/include/bpf/bpf_helpers.h=libbpf-dev

.PHONY: build demo fleet-demo test test-arm64 compat apidiff fuzz bench e2e guest bench-exec bench-fleet bpf check-bpf lint cross deb rpm check-packages clean need-go
.NOTPARALLEL:

build: need-go
	go build -o bin/ ./cmd/...

demo: build
	@scripts/need-packages $(DEMO_NEEDS)
	@bin/dendro demo

fleet-demo: build
	@scripts/need-packages $(DEMO_NEEDS)
	@bin/dendro-fleet demo

# The race detector needs cgo. The product does not.
test: need-go
	@scripts/need-packages $(TEST_NEEDS)
	CGO_ENABLED=1 go test -race -timeout 30m ./...

# ALL=1 runs every package, and the slow tests too.
test-arm64: need-go
	@scripts/need-packages $(ARM64_NEEDS) $(if $(ALL),$(TEST_NEEDS))
	@ALL='$(ALL)' scripts/test-arm64

# Builds the last release from git's history, and runs it against this tree.
compat: need-go
	@scripts/need-packages $(DEMO_NEEDS) git=git
	go test -tags compat -count 1 ./e2e/compat

# Compares the public Go packages with those of the last release.
apidiff: need-go $(APIDIFF)
	@scripts/need-packages git=git
	scripts/check-api "$(abspath $(APIDIFF))"

# Each fuzz target runs for FUZZTIME (2m). ONLY narrows them, such as ONLY=validator.
fuzz: need-go
	@FUZZTIME='$(FUZZTIME)' ONLY='$(ONLY)' JOBS='$(JOBS)' scripts/fuzz

# ONLY narrows it to the parts whose names match, such as ONLY=jobs. FLAGS='-records 1000000' resizes that part.
# Only the part "idle" runs a guest.
bench: build $(if $(shell echo idle | grep -E -e '$(ONLY)'),guest)
	@scripts/need-packages $(DEMO_NEEDS) evmctl=ima-evm-utils /usr/bin/time=time
	go run ./bench -only '$(ONLY)' $(FLAGS)

# ONLY picks a database, and FLAGS another fleet, such as ONLY=postgres FLAGS='-hosts 100000'.
bench-fleet: build
	@scripts/need-packages pg_ctlcluster=postgresql
	CGO_ENABLED=0 go test ./fleet/internal/trial -v -run '^$$' -bench 'Fleet/$(ONLY)' -benchtime 1x -timeout 60m -fleet '$(abspath bin/dendro-fleet)' $(FLAGS)

# One package at a time: each keeps the cores busy with its guests.
e2e: guest
	go test -tags e2e -count 1 -p 1 -timeout 60m -v ./e2e/...

guest: need-go
	@scripts/need-packages $(E2E_NEEDS)
	@printf '%s\n' bookworm forky | xargs -n 1 -P 2 e2e/internal/guest/build-image

bench-exec: guest
	go test -tags e2e -run '^$$' -bench RepeatedExec -benchtime 1x -timeout 20m ./e2e

bpf: need-go
	@scripts/need-packages $(BPF_NEEDS)
	go generate ./bpf

# Generates in a copy, so that a failed check changes nothing. The objects
# depend on the compiler: the committed ones are from Debian 12's.
check-bpf: need-go
	@scripts/need-packages $(BPF_NEEDS)
	rm -rf .cache/check-bpf && mkdir -p .cache/check-bpf
	cp -R go.mod go.sum bpf .cache/check-bpf
	cd .cache/check-bpf && rm bpf/*_bpfel.* && go generate ./bpf
	@diff -r bpf .cache/check-bpf/bpf || { echo 'The generated files in bpf/ do not match the source. Run "make bpf".' >&2; exit 1; }

lint: need-go $(LINT)
	go vet ./...
	$(LINT) run --build-tags e2e,compat ./...

# The validator and the command must build where there is no agent.
cross: need-go
	GOOS=darwin GOARCH=arm64 go build ./validator ./cmd/dendro
	GOOS=windows GOARCH=amd64 go build ./validator ./cmd/dendro

deb rpm: need-go $(NFPM)
	@VERSION="$(VERSION)" PACKAGES="$(PACKAGES)" ARCHES="$(ARCHES)" DIST="$(DIST)" NFPM="$(abspath $(NFPM))" packaging/build $@

check-packages: need-go $(NFPM)
	@scripts/need-packages $(PACKAGE_NEEDS)
	@VERSION="$(VERSION)" PACKAGES="$(PACKAGES)" ARCHES="$(ARCHES)" NFPM="$(abspath $(NFPM))" packaging/check

clean:
	rm -rf bin dist

need-go:
	@scripts/need-go

$(LINT): | need-go
	GOBIN="$(CURDIR)/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

$(APIDIFF): | need-go
	GOBIN="$(CURDIR)/$(@D)" go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

$(NFPM): | need-go
	GOBIN="$(CURDIR)/$(@D)" go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

# Every target installs what it lacks: Debian packages through apt-get (with
# sudo unless run as root), and Go and the linter into .cache/.

export PATH := $(CURDIR)/.cache/go/bin:$(PATH):/usr/local/go/bin

LINT_VERSION := v2.15.0
LINT := .cache/golangci-lint-$(LINT_VERSION)/golangci-lint

# COMMAND=PACKAGES, as scripts/need-packages takes them.
DEMO_NEEDS := swtpm=swtpm
TEST_NEEDS := $(DEMO_NEEDS) gcc=gcc /usr/include/stdlib.h=libc6-dev tpm2_checkquote=tpm2-tools,libtss2-tcti-swtpm0

.PHONY: build demo test lint cross clean need-go
.NOTPARALLEL:

build: need-go
	CGO_ENABLED=0 go build -trimpath -o bin/ ./cmd/...

demo: build
	@scripts/need-packages $(DEMO_NEEDS)
	@bin/dendro demo

# The race detector needs cgo. The product does not.
test: need-go
	@scripts/need-packages $(TEST_NEEDS)
	CGO_ENABLED=1 go test -race ./...

lint: need-go $(LINT)
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(LINT) run ./...

# The validator and the command must build where there is no agent.
cross: need-go
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build ./validator ./cmd/dendro
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build ./validator ./cmd/dendro

clean:
	rm -rf bin dist

need-go:
	@scripts/need-go

$(LINT): | need-go
	CGO_ENABLED=0 GOBIN="$(CURDIR)/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

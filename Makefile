GO      ?= go
VERSION ?= $(shell git describe --tags --match 'v*' --dirty 2>/dev/null | sed 's/^v//')
LDFLAGS := -s -w $(if $(VERSION),-X karapace.org/karapace/internal/version.stamped=$(VERSION))
# The tags leave out a Markdown renderer and a spelling helper, which only slow each start.
TAGS    := urfave_cli_no_docs,urfave_cli_no_suggest
# Test tools that are built from source live here, outside the product's go.mod.
TOOLS   ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/karapace-dev/bin

.PHONY: build test lint demo clean

build:
	CGO_ENABLED=0 $(GO) build -trimpath -tags $(TAGS) -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

test: build
	PATH="$(TOOLS):$$PATH" KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 25m ./...

lint:
	CGO_ENABLED=0 $(GO) vet -trimpath ./...
	PATH="$(TOOLS):$$PATH" CGO_ENABLED=0 GOFLAGS="$$GOFLAGS -trimpath" golangci-lint run ./...

demo: build
	internal/dev/make/demo.sh bin

clean:
	rm -rf bin dist cover.out

include packaging/install.mk $(wildcard internal/dev/make/*.mk)

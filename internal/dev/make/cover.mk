# The programs are built with counters too, so what the end-to-end tests run in them counts.
# Tests drop root, so the counters go to a folder in which anyone can write and replace files.
COVERED = $(shell $(GO) list ./... | grep -v /internal/dev/ | paste -sd,)
PACKAGES ?= ./...

.PHONY: cover
cover:
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; chmod 755 "$$work"; mkdir -m 777 "$$work/counters"; \
	export CGO_ENABLED=0 PATH="$(TOOLS):$$PATH" KARAPACE_TEST_BIN="$$work" KARAPACE_TEST_COVER="$$work/counters"; \
	$(GO) build -trimpath -tags $(TAGS) -coverpkg $(COVERED) -o "$$work/" ./cmd/...; \
	status=0; $(GO) test -trimpath -count=1 -timeout 30m -coverpkg $(COVERED) $(PACKAGES) \
		-args -test.gocoverdir="$$work/counters" >"$$work/log" || status=$$?; \
	sed 's/coverage: .*//' "$$work/log"; \
	$(GO) tool covdata percent -i "$$work/counters"; \
	$(GO) tool covdata textfmt -i "$$work/counters" -o cover.out; \
	$(GO) tool cover -func cover.out | tail -1; \
	echo "To see the lines: go tool cover -html cover.out"; exit $$status

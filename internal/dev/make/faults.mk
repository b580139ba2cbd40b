KILLS ?= 1000
SEED  ?= 1
FUZZTIME ?= 30s

.PHONY: torture test-long test-compact race fuzz
torture: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_KILLS=$(KILLS) KARAPACE_TEST_SEED=$(SEED) CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 2h -v -p 1 -run '^TestKills' ./internal/dev/e2e/...

# The tests that ask rig.Long, at their full size.
test-long: build
	PATH="$(TOOLS):$$PATH" KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_LONG=1 CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 30m ./internal/dev/e2e/core ./internal/dev/e2e/faults ./internal/dev/e2e/concurrent \
		./internal/dev/e2e/containers

# The end-to-end tests, with a compact store on each machine.
test-compact: build
	PATH="$(TOOLS):$$PATH" KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_COMPACT=1 CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 30m ./internal/dev/e2e/...

race: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=1 \
		$(GO) test -trimpath -count=1 -race -run TestConcurrentUsers ./internal/dev/e2e/concurrent

# `make test` runs only the seeds of the fuzz targets.
fuzz: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 GO="$(GO)" internal/dev/make/fuzz.sh $(FUZZTIME)

KILLS ?= 1000
SEED  ?= 1

.PHONY: torture race
torture: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_KILLS=$(KILLS) KARAPACE_TEST_SEED=$(SEED) CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 2h -v -run TestKillsLoseNothing ./internal/e2e/faults

race: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=1 \
		$(GO) test -trimpath -count=1 -race -run TestConcurrentUsers ./internal/e2e/concurrent

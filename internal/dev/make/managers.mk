.PHONY: test-managers

# The whole suite of the package managers, of which `make test` runs a part, and the slow tests of updates.
# SUITE=bookworm takes Debian 12's builds of the managers.
test-managers: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_PACKAGES=1 KARAPACE_TEST_SUITE="$(SUITE)" CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 1h -p 1 \
		./internal/dev/e2e/distributions ./daemon/internal/packages ./internal/dev/e2e/versions

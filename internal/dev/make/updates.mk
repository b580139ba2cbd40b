.PHONY: test-update

# An update with a package from Debian's mirror, on the benchmark's trees. It prints its times.
test-update: build
	internal/dev/make/corpus.sh $(CORPUS)
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_CORPUS="$(abspath $(CORPUS))" CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -v -timeout 30m -run TestOnTheBenchmarksTrees ./internal/dev/e2e/versions

.PHONY: test-update-managers

# Updates with dnf, zypper and pacman, against small repositories.
test-update-managers: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_PACKAGES=1 CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 30m -run TestOtherManagers ./internal/dev/e2e/versions

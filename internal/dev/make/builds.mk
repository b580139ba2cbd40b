.PHONY: test-build bench-build

BUILD_TESTS = KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_BUILD=1 CGO_ENABLED=0 \
	$(GO) test -trimpath -count=1 -timeout 1h ./internal/dev/e2e/builds

# Builds on a real Debian tree, in two stores whose clocks differ.
test-build: build
	$(BUILD_TESTS) -v -run OnDebian

# Builds beside rootless podman. INSTALL is a part of the toolchain to install instead of all, such as INSTALL=git.
ROUNDS ?= 3
bench-build: build
	KARAPACE_TEST_INSTALL="$(INSTALL)" $(BUILD_TESTS) -run '^$$' -bench Build -benchtime $(ROUNDS)x

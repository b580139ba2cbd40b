DESKTOPS ?= $(dir $(TOOLS))desktops

# This needs root. It leaves its screenshots in $(DESKTOPS)/screenshots.
.PHONY: test-desktops
test-desktops: build
	internal/dev/make/desktops.sh $(DESKTOPS)
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_DESKTOPS="$(DESKTOPS)" CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 60m -v -run '^TestOnReal' ./internal/dev/e2e/desktop/booted

.PHONY: bench-run

# TREE is the absolute path of a root file system or a tar of one; the default is busybox.
bench-run: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_TREE="$(TREE)" CGO_ENABLED=0 \
		$(GO) test -trimpath -run '^$$' -bench Run -benchtime 100x ./internal/dev/e2e/work

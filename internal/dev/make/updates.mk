.PHONY: test-update

# Updates with packages from Debian's mirror, on the benchmark's trees. It prints its times.
# The test drops root, and so gets the trees as tars that anybody can read.
test-update: build
	internal/dev/make/corpus.sh $(CORPUS)
	set -e; tars=$$(mktemp -d); trap 'rm -rf "$$tars"' EXIT; \
	for tree in v0 v1 v2; do tar -C $(CORPUS)/$$tree -cf "$$tars/$$tree.tar" .; done; chmod -R a+rX "$$tars"; \
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_CORPUS="$$tars" CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -v -timeout 30m -run TestOnTheBenchmarksTrees ./internal/dev/e2e/versions

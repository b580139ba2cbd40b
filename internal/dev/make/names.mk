.PHONY: bench-names

# Updates with 1 GB of the user's own, and GC with up to 1,000 versions. TMPDIR picks the file system.
# The tests drop root, and so get the trees as tars that anybody can read.
bench-names: build
	internal/dev/make/corpus.sh $(CORPUS)
	set -e; tars=$$(mktemp -d); trap 'rm -rf "$$tars"' EXIT; \
	for tree in v0 v1; do tar -C $(CORPUS)/$$tree -cf "$$tars/$$tree.tar" .; done; chmod -R a+rX "$$tars"; \
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_CORPUS="$$tars" CGO_ENABLED=0 \
		$(GO) test -trimpath -timeout 1h -run '^$$' -bench . -benchtime $(ROUNDS)x ./internal/dev/e2e/names

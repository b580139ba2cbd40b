.PHONY: test-update test-living

# Updates with packages from Debian's mirror, on the benchmark's trees. It prints its times.
test-update: TREES = v0 v1 v2
test-update: TEST = TestOnTheBenchmarksTrees

# A teammate with 1 GB in PostgreSQL takes an update from its notification, rolls back, and is offered Debian 13.
test-living: TREES = v0 v1 next
test-living: TEST = TestATeammateWhoLivesInTheEnvironment

# The tests drop root, and so get the trees as tars that anybody can read.
test-update test-living: build
	internal/dev/make/corpus.sh $(CORPUS) $(filter next,$(TREES))
	set -e; tars=$$(mktemp -d); trap 'rm -rf "$$tars"' EXIT; \
	for tree in $(TREES); do tar -C $(CORPUS)/$$tree -cf "$$tars/$$tree.tar" .; done; chmod -R a+rX "$$tars"; \
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_CORPUS="$$tars" CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -v -timeout 1h -run $(TEST) ./internal/dev/e2e/versions

.PHONY: test-update test-living

# Updates with packages from Debian's mirror, on the benchmark's trees. It prints its times.
test-update: TREES = v0 v1 v2
test-update: TEST = TestOnTheBenchmarksTrees

# A teammate with 1 GB in PostgreSQL takes an update from its notification, rolls back, and is offered Debian 13.
test-living: TREES = v0 v1 next
test-living: TEST = TestATeammateWhoLivesInTheEnvironment

test-update test-living: build
	$(call TEST_ON_TREES,$(TREES)) -count=1 -v -run $(TEST) ./internal/dev/e2e/versions

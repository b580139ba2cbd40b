.PHONY: bench-names

# Small updates beside ostree, updates with 1 GB of the user's own, and GC with 1,000 versions.
# TMPDIR picks the file system.
bench-names: build
	$(call TEST_ON_TREES,v0 v1) -run '^$$' -bench . -benchtime $(ROUNDS)x ./internal/dev/e2e/names

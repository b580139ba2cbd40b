CORPUS ?= $(dir $(TOOLS))corpus

.PHONY: bench bench-transfer
bench: bench-transfer bench-run bench-hub

# BENCH passes flags, such as BENCH='-parts transfer -runs 1'.
bench-transfer: build
	internal/dev/make/corpus.sh $(CORPUS)
	CGO_ENABLED=0 $(GO) run -trimpath ./internal/dev/bench -corpus $(CORPUS) $(BENCH)

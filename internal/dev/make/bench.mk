CORPUS ?= $(dir $(TOOLS))corpus
BENCHMARK = CGO_ENABLED=0 $(GO) run -trimpath ./internal/dev/bench -corpus $(CORPUS)

# $(call TEST_ON_TREES,v0 v1) is `go test` with those trees of the corpus.
TEST_ON_TREES = KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 \
	internal/dev/make/with-tars.sh $(CORPUS) '$(1)' $(GO) test -trimpath -timeout 1h

.PHONY: bench bench-transfer bench-hub
bench: bench-transfer bench-names bench-run bench-build bench-containers bench-hub bench-web

# BENCH passes flags. BENCH='-runs 1 -overlap' is the quickest way to every figure.
bench-transfer: build
	internal/dev/make/corpus.sh $(CORPUS)
	$(BENCHMARK) -parts transfer,link,rollback,versions,servers,small,large $(BENCH)

# HUBBENCH passes flags, such as HUBBENCH='-object 5GB'.
bench-hub: build
	mkdir -p $(CORPUS)
	$(BENCHMARK) -parts hub $(HUBBENCH)

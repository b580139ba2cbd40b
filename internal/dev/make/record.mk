.PHONY: record

# At a release: pins its interface, keeps a sample of its data, and tests both.
record: build
	internal/dev/make/record.sh bin internal/dev/fixtures/testdata/released
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 $(GO) test -trimpath -count=1 ./internal/dev/e2e/contract -record

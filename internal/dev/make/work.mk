.PHONY: bench-run test-sessions

# enter beside distrobox, and owners beside a plain user namespace.
# The first use builds a Debian tree, which takes root.
bench-run: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 \
		$(GO) test -trimpath -timeout 1h -run '^$$' -bench . -benchtime $(ROUNDS)x ./internal/dev/e2e/sessions

# Beyond `make test`, this sends a real PostgreSQL cluster through commit, restore, push and pull.
test-sessions: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_SESSIONS=1 CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 30m ./internal/dev/e2e/sessions

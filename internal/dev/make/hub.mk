.PHONY: bench-web

# WEBBENCH takes flags, such as: make bench-web WEBBENCH='-kinds npm'
bench-web: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 \
		$(GO) test -trimpath -run '^$$' -bench Pages -benchtime 30x ./hub/internal/web $(WEBBENCH)

# The hub's kill tests use its internal packages, so they cannot be beside the others.
.PHONY: torture-hub
torture: torture-hub
torture-hub: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_KILLS=$(KILLS) KARAPACE_TEST_SEED=$(SEED) CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 2h -v -run '^TestKills' ./hub

# Each real client in each set-up. `make test` runs only some of these.
.PHONY: test-hub-clients
test-hub-clients: build
	PATH="$(TOOLS):$$PATH" KARAPACE_TEST_BIN="$(CURDIR)/bin" KARAPACE_TEST_ALL_CLIENTS=1 CGO_ENABLED=0 \
		$(GO) test -trimpath -count=1 -timeout 15m ./hub/clients ./hub/internal/npm ./hub/internal/maven

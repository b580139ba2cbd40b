.PHONY: bench-web

# WEBBENCH takes flags, such as: make bench-web WEBBENCH='-kinds npm'
bench-web: build
	KARAPACE_TEST_BIN="$(CURDIR)/bin" CGO_ENABLED=0 \
		$(GO) test -trimpath -run '^$$' -bench Pages -benchtime 30x ./hub/internal/web $(WEBBENCH)

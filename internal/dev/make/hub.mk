.PHONY: bench-hub

# HUBBENCH takes flags, such as: make bench-hub HUBBENCH='-object 5GB'
bench-hub: build
	CGO_ENABLED=0 $(GO) run -trimpath ./internal/dev/hubbench -hub bin/karapace-hub $(HUBBENCH)

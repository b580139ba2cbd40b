.PHONY: bench-containers

# A Dockerfile's security update beside podman pull, and enter beside devcontainer exec.
bench-containers: build
	PATH="$(TOOLS):$$PATH" $(call TEST_ON_TREES,v0 v1) -run '^$$' -bench . -benchtime $(ROUNDS)x \
		./internal/dev/e2e/containers

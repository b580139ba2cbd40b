.PHONY: install uninstall install-user uninstall-user package

# docs/install.md has the variables. Under sudo there is often no go on PATH,
# and then what `make build` left in bin/ is installed.
BUILT := $(if $(shell command -v $(GO)),build)

install: $(BUILT)
	internal/make/install.sh install desktop hub

uninstall:
	internal/make/install.sh uninstall desktop hub

install-user: $(BUILT)
	internal/make/install.sh install user

uninstall-user:
	internal/make/install.sh uninstall user

package: build
	internal/make/package.sh dist $(or $(FORMATS),deb rpm)

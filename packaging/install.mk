.PHONY: install uninstall install-user uninstall-user package

# docs/using/install.md has the variables. Under sudo there is often no go on PATH,
# and then what `make build` left in bin/ is installed.
BUILT := $(if $(shell command -v $(GO)),build)

install: $(BUILT)
	packaging/install.sh install desktop hub

uninstall:
	packaging/install.sh uninstall desktop hub

install-user: $(BUILT)
	packaging/install.sh install user

uninstall-user:
	packaging/install.sh uninstall user

package: build
	packaging/package.sh dist $(or $(FORMATS),deb rpm)

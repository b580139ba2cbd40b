package rig

import (
	"os"
	"testing"
)

// AllPackageTests reports whether `make test-packages` is running. Its tests take minutes, and some need the network.
func AllPackageTests() bool { return os.Getenv("KARAPACE_TEST_PACKAGES") != "" }

// RequireAllPackageTests skips a test that belongs to `make test-packages`.
func RequireAllPackageTests(t testing.TB) {
	t.Helper()
	if !AllPackageTests() {
		t.Skip("`make test-packages` runs this")
	}
}

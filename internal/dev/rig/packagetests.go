package rig

import (
	"os"
	"testing"
)

// AllPackageTests reports whether `make test-managers` is running. Its tests take minutes.
func AllPackageTests() bool { return os.Getenv("KARAPACE_TEST_PACKAGES") != "" }

// RequireAllPackageTests skips a test that belongs to `make test-managers`.
func RequireAllPackageTests(t testing.TB) {
	t.Helper()
	if !AllPackageTests() {
		t.Skip("`make test-managers` runs this")
	}
}

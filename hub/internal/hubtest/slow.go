package hubtest

import (
	"os"
	"testing"
)

// AllClients reports whether `make test-hub-clients` is running. Node.js and Java are slow
// to start, so the default tests run each client once or twice and leave the rest to that.
func AllClients() bool { return os.Getenv("KARAPACE_TEST_ALL_CLIENTS") != "" }

// RequireAllClients skips a test that belongs to `make test-hub-clients`.
func RequireAllClients(t testing.TB) {
	t.Helper()
	if !AllClients() {
		t.Skip("`make test-hub-clients` runs this")
	}
}

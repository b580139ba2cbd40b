package rig

import (
	"os"
	"strings"
	"sync"
	"testing"
)

// plainTests holds the names of the tests that have called PlainStores.
var plainTests sync.Map

// PlainStores is for a test of format v2 itself, or of a store that does not exist yet. Its machines, and those
// of its subtests, keep plain stores under `make test-compact`, which gives compact ones to all others.
func PlainStores(t testing.TB) { plainTests.Store(topLevel(t), true) }

func wantsCompact(t testing.TB) bool {
	_, isPlain := plainTests.Load(topLevel(t))
	return !isPlain && os.Getenv("KARAPACE_TEST_COMPACT") != ""
}

func topLevel(t testing.TB) string {
	name, _, _ := strings.Cut(t.Name(), "/")
	return name
}

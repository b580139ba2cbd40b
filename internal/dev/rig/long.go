package rig

import "os"

// Long reports whether `make test-long` is running, which repeats and enlarges some tests.
func Long() bool { return os.Getenv("KARAPACE_TEST_LONG") != "" }

// Scaled returns usual, or long under `make test-long`.
func Scaled(usual, long int) int {
	if Long() {
		return long
	}
	return usual
}

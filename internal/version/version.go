// Package version holds the one version number that all three programs report.
package version

// release is the version of this source tree; a git tag overrides it through stamped.
const release = "0.3.0"

// stamped is set by the linker in `make build`.
var stamped string

// String returns the version, such as "0.1.0".
func String() string {
	if stamped != "" {
		return stamped
	}
	return release
}

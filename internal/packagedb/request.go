package packagedb

import (
	"fmt"
	"regexp"
)

// requestPattern allows what the managers take for a package, such as g++,
// libc6:i386, jq=1.6-2, @development-tools or pkgconfig(zlib), but never an option.
var requestPattern = regexp.MustCompile(`^[A-Za-z0-9@/_][A-Za-z0-9@/_.+:~^=<>()*, -]*$`)

// maxRequestLength is not in the pattern, where a count would cost every start of the client milliseconds.
const maxRequestLength = 255

// CheckRequest refuses text that cannot name a package.
func CheckRequest(request string) error {
	if len(request) > maxRequestLength || !requestPattern.MatchString(request) {
		return fmt.Errorf("%.80q is not the name of a package", request)
	}
	return nil
}

package npm

import (
	"regexp"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// name is a package's name, with its scope.
type name string

// Capitals are for old packages, which have them.
var namePattern = regexp.MustCompile(`^(@[A-Za-z0-9_~-][A-Za-z0-9._~-]*/[A-Za-z0-9_~-]|[A-Za-z0-9~-])[A-Za-z0-9._~-]*$`)

const maxName = 214

// splitPath takes the package's name off a decoded path, where @s%2fp is @s/p.
func splitPath(path string) (name, []string, error) {
	parts := strings.Split(strings.TrimSuffix(path, "/"), "/")
	length := 1
	if strings.HasPrefix(path, "@") && len(parts) > 1 {
		length = 2
	}
	text := strings.Join(parts[:length], "/")
	if len(text) > maxName || text == "-" || !namePattern.MatchString(text) {
		return "", nil, store.Errorf(store.ErrInvalid, "%.100q is not a package name: write NAME or @SCOPE/NAME, in at most %d letters, digits, '.', '_' and '-'", text, maxName)
	}
	return name(text), parts[length:], nil
}

func (n name) repo() storage.Repo { return storage.Repo{Protocol: Protocol, Name: string(n)} }

func (n name) bare() string { return string(n[strings.IndexByte(string(n), '/')+1:]) }

// tarballPath starts below /npm.
func (n name) tarballPath(v version) string {
	return "/" + string(n) + "/-/" + n.bare() + "-" + string(v) + ".tgz"
}

// versionIn reads a tarball's file name, which npm writes with or without the scope.
func (n name) versionIn(file []string) (version, bool) {
	text := strings.Join(file, "/")
	rest, ok := strings.CutPrefix(text, n.bare()+"-")
	if !ok {
		rest, ok = strings.CutPrefix(text, string(n)+"-")
	}
	rest, isTarball := strings.CutSuffix(rest, ".tgz")
	return version(rest), ok && isTarball && looseVersion.MatchString(rest)
}

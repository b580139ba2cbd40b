package devcontainer

import (
	"path"
	"regexp"
	"strings"
)

var (
	dockerfileName = regexp.MustCompile(`(?i)(^|[._-])(docker|container)file([._-]|$)`)
	otherSuffix    = regexp.MustCompile(`(?i)\.(toml|json|tar(\.\w+)?|tgz|txz)$`)
)

// IsDockerfile reports whether a path has a name such as Dockerfile, Containerfile.dev or dev.dockerfile.
func IsDockerfile(name string) bool {
	return dockerfileName.MatchString(path.Base(name)) && !otherSuffix.MatchString(name)
}

// IsConfiguration reports whether a path is called like a devcontainer.json.
func IsConfiguration(name string) bool { return strings.HasSuffix(strings.ToLower(name), ".json") }

// IsRecipe reports whether a manifest's base.image is the path of one of the two.
func IsRecipe(base string) bool {
	return !strings.Contains(base, ":") && (IsDockerfile(base) || IsConfiguration(base))
}

package devcontainer

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
)

var (
	dockerfileName = regexp.MustCompile(`(?i)(^|[._-])(docker|container)file([._-]|$)`)
	otherSuffix    = regexp.MustCompile(`(?i)\.(toml|json|tar(\.\w+)?|tgz|txz)$`)
)

// Folder is where a project usually keeps its devcontainer.json.
const Folder = ".devcontainer"

// RecipesIn returns a folder's devcontainer.json, by the specification's order of places, or else its
// Dockerfile. It returns several if the folder has several dev containers and none that comes first.
func RecipesIn(folder string) []string {
	for _, pattern := range []string{
		Folder + "/devcontainer.json", ".devcontainer.json", Folder + "/*/devcontainer.json",
		"Dockerfile", "Containerfile", "dockerfile",
	} {
		if found, _ := fs.Glob(os.DirFS(folder), pattern); len(found) > 0 {
			return found
		}
	}
	return nil
}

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

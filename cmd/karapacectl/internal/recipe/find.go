// Package recipe finds what a project is built from, and has podman or docker make the image of a
// Dockerfile or a devcontainer.json. It builds nothing itself, and runs no command of those files on the host.
package recipe

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/textfile"
)

// ManifestName is the manifest's usual name.
const ManifestName = "karapace.toml"

// Project is a folder and the file in it that describes an environment.
type Project struct {
	// Folder is absolute, and File is relative to it.
	Folder, File string
	// Recipe is the file itself, or the base that a manifest names. It is nil for a manifest with any other base.
	Recipe *Recipe
}

// IsManifest reports whether File is a karapace.toml.
func (p Project) IsManifest() bool { return p.Recipe == nil || p.Recipe.File != p.File }

// Recipe is a Dockerfile or a devcontainer.json, with the choices for building it.
type Recipe struct {
	// File is relative to the project's folder.
	File string `toml:"image"`
	// Context is absolute, or relative to that folder.
	Context string            `toml:"context"`
	Target  string            `toml:"target"`
	Args    map[string]string `toml:"args"`
}

// Find takes the path of a file, that of a project's folder, or "" for the current one.
func Find(path string) (Project, error) {
	absolute, err := hostpath.Absolute(cmp.Or(path, "."))
	if err != nil {
		return Project{}, exit.Usage("%v", err)
	}
	info, err := os.Stat(absolute)
	if err != nil && !devcontainer.IsRecipe(path) {
		return Project{Folder: filepath.Dir(absolute), File: filepath.Base(absolute)}, nil // The daemon says what is wrong.
	}
	if err == nil && info.IsDir() {
		if absolute, err = choose(absolute); err != nil {
			return Project{}, err
		}
	}

	if !devcontainer.IsRecipe(filepath.Base(absolute)) && !beginsAsDockerfile(absolute) {
		return readManifest(absolute)
	}
	folder := projectOf(absolute)
	file, err := filepath.Rel(folder, absolute)
	return Project{Folder: folder, File: file, Recipe: &Recipe{File: file}}, err
}

// choose returns the file that a folder is built from.
func choose(folder string) (string, error) {
	if _, err := os.Lstat(filepath.Join(folder, ManifestName)); err == nil {
		return filepath.Join(folder, ManifestName), nil
	}

	switch found := devcontainer.RecipesIn(folder); len(found) {
	case 0:
		return "", exit.Usage("there is no %s in that folder, nor a devcontainer.json or a Dockerfile; "+
			"`karapacectl new` writes one", ManifestName)
	case 1:
		return filepath.Join(folder, found[0]), nil
	default:
		return "", exit.Usage("this project has several dev containers (%s); choose one with `karapacectl build FILE`",
			strings.Join(found, ", "))
	}
}

// projectOf returns the folder that a recipe belongs to, which is above any .devcontainer.
func projectOf(file string) string {
	folder := filepath.Dir(file)
	for _, candidate := range []string{folder, filepath.Dir(folder)} {
		if filepath.Base(candidate) == devcontainer.Folder {
			return filepath.Dir(candidate)
		}
	}
	return folder
}

var firstInstruction = regexp.MustCompile(`(?i)\A(\s*#.*\n)*\s*(FROM|ARG)[ \t]+[^=\s]`)

// beginsAsDockerfile is for one with a name of its own.
func beginsAsDockerfile(path string) bool {
	text, _ := readFile(path) // What cannot be read is left to the daemon.
	return firstInstruction.Match(text)
}

// readFile never waits for a pipe.
func readFile(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, exit.Usage("%s is not a file; check the path", path)
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, exit.Usage("%v", err)
	}
	return text, nil
}

// maxManifestKeys is the daemon's limit too.
const maxManifestKeys = 1000

// readManifest looks only for a recipe as the base. The daemon reads the rest, and reports every mistake.
func readManifest(path string) (Project, error) {
	project := Project{Folder: filepath.Dir(path), File: filepath.Base(path)}

	var manifest struct{ Base Recipe }
	text, err := readFile(path)
	if err != nil || textfile.CheckTOMLKeys(text, maxManifestKeys) != nil || toml.Unmarshal(text, &manifest) != nil {
		return project, nil
	}

	base := manifest.Base
	base.File = filepath.Clean(strings.TrimSpace(base.File))
	if devcontainer.IsRecipe(base.File) && filepath.IsLocal(base.File) && filepath.IsLocal(cmp.Or(base.Context, ".")) {
		project.Recipe = &base
	}
	return project, nil
}

// path returns where a path of the project is.
func (p Project) path(name string) string { return resolve(p.Folder, name) }

func resolve(folder, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(folder, name)
}

// SetArgument takes NAME=VALUE, or a NAME whose value is that of the user's variable.
func (r *Recipe) SetArgument(setting string) error {
	name, value, set := strings.Cut(setting, "=")
	if !set {
		value, set = os.LookupEnv(name)
	}
	if name == "" || !set {
		return fmt.Errorf("%q is neither NAME=VALUE nor a variable that is set", setting)
	}

	if r.Args == nil {
		r.Args = map[string]string{}
	}
	r.Args[name] = value
	return nil
}

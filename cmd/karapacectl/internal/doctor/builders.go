package doctor

import (
	"cmp"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/recipe"
	"karapace.org/karapace/internal/devcontainer"
)

// checkBuilders warns of a missing tool only in a project that needs it. Whoever just pulls needs none.
func checkBuilders() []finding {
	project, _ := recipe.Find("") // Most folders are no project.
	file := cmp.Or(project.Recipe, new(recipe.Recipe)).File

	engine, engineErr := recipe.FindEngine()
	tool, toolErr := recipe.FindDevContainer()
	return []finding{
		builder("engine", string(engine), engineErr, "Dockerfiles", file != ""),
		builder("devcontainer", tool, toolErr, "dev containers", devcontainer.IsConfiguration(file)),
	}
}

func builder(check, path string, missing error, builds string, needed bool) finding {
	switch {
	case missing == nil:
		return finding{check, healthy, path + " builds " + builds, ""}
	case !needed:
		return finding{check, healthy, "needed only to build " + builds + ": " + missing.Error(), ""}
	}
	cause, remedy, _ := strings.Cut(missing.Error(), "; ")
	return finding{check, warning, "this project cannot be built: " + cause, remedy}
}

package devcontainer

import (
	"cmp"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// workspaces holds the project inside, unless workspaceFolder names another place.
const workspaces = "/workspaces"

// Variables are values by their names. A nil one takes the variable away.
type Variables map[string]*Text

// Scope gives the ${variables} of the specification their values. One that it cannot fill in stays as it is.
type Scope struct {
	// Local is the project's folder on the host, and Workspace that inside. Either may be "".
	Local, Workspace string
	// ID stands for the one container, across rebuilds.
	ID string
	// Host looks up ${localEnv:NAME}. If it is nil, nothing is set.
	Host func(name string) (string, bool)
	// Container holds the NAME=VALUE for ${containerEnv:NAME}.
	Container []string
}

// ScopeIn returns the scope for a project in the host's folder local, which may be "".
func (s Settings) ScopeIn(local string) Scope {
	scope := Scope{Local: local}
	workspace := scope.Expand(cmp.Or(s.WorkspaceFolder, workspaces+"/${localWorkspaceFolderBasename}"))
	if path.IsAbs(workspace) && !reference.MatchString(workspace) {
		scope.Workspace = path.Clean(workspace)
	}
	return scope
}

var reference = regexp.MustCompile(`\$\{(.*?)\}`)

// Expand fills in a text's variables.
func (s Scope) Expand(text string) string {
	return reference.ReplaceAllStringFunc(text, func(whole string) string {
		kind, rest, _ := strings.Cut(whole[2:len(whole)-1], ":")
		name, fallback, _ := strings.Cut(rest, ":")

		switch kind {
		case "localEnv", "env":
			if s.Host != nil {
				if value, set := s.Host(name); set {
					return value
				}
			}
			return fallback
		case "containerEnv":
			if value, set := Lookup(s.Container, name); set {
				return value
			}
			return fallback
		}
		return cmp.Or(s.place(kind), whole)
	})
}

func (s Scope) place(kind string) string {
	kind, onlyName := strings.CutSuffix(kind, "Basename")
	value := map[string]string{
		"localWorkspaceFolder": s.Local, "containerWorkspaceFolder": s.Workspace, "devcontainerId": s.ID,
	}[kind]
	if onlyName && value != "" {
		return path.Base(value)
	}
	return value
}

// Lookup finds a variable among NAME=VALUE, of which a later one wins.
func Lookup(settings []string, name string) (value string, set bool) {
	for _, setting := range slices.Backward(settings) {
		if value, set := strings.CutPrefix(setting, name+"="); set {
			return value, true
		}
	}
	return "", false
}

// DefaultPath is what a container has whose image sets no PATH.
const DefaultPath = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// Environment lays containerEnv and then remoteEnv over an image's NAME=VALUE.
func (s Settings) Environment(image []string, scope Scope) []string {
	settings := slices.Clone(image)
	for _, variables := range []Variables{s.containerEnv, s.remoteEnv} {
		scope.Container = append([]string{DefaultPath}, settings...)
		for _, name := range slices.Sorted(maps.Keys(variables)) {
			settings = slices.DeleteFunc(settings, func(old string) bool { return strings.HasPrefix(old, name+"=") })
			if value := variables[name]; value != nil {
				settings = append(settings, name+"="+scope.Expand(string(*value)))
			}
		}
	}
	return settings
}

// HostVariables names the host's variables that the variables and the commands ask for, sorted.
func (s Settings) HostVariables() []string {
	asked := map[string]bool{}
	scope := Scope{Host: func(name string) (string, bool) {
		asked[name] = true
		return "", false
	}}

	s.Environment(nil, scope)
	for _, command := range s.Commands {
		for _, program := range command.Programs {
			program.Shell(scope)
		}
	}
	return slices.Sorted(maps.Keys(asked))
}

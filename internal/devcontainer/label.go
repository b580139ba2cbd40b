// Package devcontainer reads the image label in which a Development Container keeps its settings.
//
// The label is a list with an entry for each feature and each devcontainer.json that went into the
// image, and the specification says how they merge. Its author may be anyone, so this package only
// describes what is asked for: it runs nothing, and reads no variable of the host.
package devcontainer

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Label is the label's name.
const Label = "devcontainer.metadata"

// maxLabelSize is above the most that docker takes for all labels together.
const maxLabelSize = 1 << 20

// Settings are the entries of a label, merged. Their texts may have ${variables} in them; see Scope.
type Settings struct {
	// User is the image's own user, by name or number, or "".
	User string
	// Probe names the kind of shell whose start-up files give User's variables, or is "none".
	Probe  string
	Mounts []Mount
	// Commands are in the order in which they run.
	Commands []Command
	Project
	// UsesWorkspace is false for an image that expects the project in no place, such as a plain Dockerfile's.
	UsesWorkspace bool
	// Ignored are the keys that have no effect here, sorted.
	Ignored []string

	containerEnv, remoteEnv Variables
}

// Project is what a devcontainer.json says and the specification leaves out of the label.
// A build puts it there as customizations.karapace.
type Project struct {
	WorkspaceFolder string `json:"workspaceFolder,omitempty"`
	WorkspaceMount  *Mount `json:"workspaceMount,omitempty"`
	// LateEnv is the part of containerEnv that depends on who enters, and so must not be built into the image.
	LateEnv Variables `json:"containerEnv,omitempty"`
	// EnvFiles are Compose's, as paths in the project.
	EnvFiles []string `json:"envFiles,omitempty"`
	// Services is the command that starts Compose's other services.
	Services string `json:"services,omitempty"`
}

// Tool is our key in customizations.
const Tool = "karapace"

// entry is one item of the label.
type entry struct {
	// ID is set for a feature.
	ID             string                     `json:"id"`
	ContainerUser  string                     `json:"containerUser"`
	RemoteUser     string                     `json:"remoteUser"`
	UserEnvProbe   string                     `json:"userEnvProbe"`
	ContainerEnv   Variables                  `json:"containerEnv"`
	RemoteEnv      Variables                  `json:"remoteEnv"`
	Mounts         []Mount                    `json:"mounts"`
	Customizations map[string]json.RawMessage `json:"customizations"`
}

// followedKeys are those of entry, which with the Stages are all that have an effect.
var followedKeys = []string{
	"id", "containerUser", "remoteUser", "userEnvProbe", "containerEnv", "remoteEnv", "mounts", "customizations",
}

// Normalize returns what an environment keeps of an image's label and user: a list of entries without
// white space. The label may be "".
func Normalize(label, imageUser string) (string, error) {
	items, err := split(label)
	if err != nil {
		return "", err
	}

	first, _ := json.Marshal(map[string]string{"containerUser": cmp.Or(imageUser, "root")}) // Text always encodes.
	if len(items) == 0 || imageUser != "" {
		items = slices.Insert(items, 0, first)
	}
	text, err := json.Marshal(items)
	if err == nil {
		_, err = Parse(string(text))
	}
	return string(text), err
}

// Without returns a label that Normalize wrote, changed so that it leaves some of the image's variables as they are.
func Without(label string, variables []string) string {
	if label == "" || len(variables) == 0 {
		return label
	}

	same := Variables{}
	for _, name := range variables {
		same[name] = new(Text("${containerEnv:" + name + "}"))
	}
	last, _ := json.Marshal(map[string]Variables{"containerEnv": same, "remoteEnv": same})
	return fmt.Sprintf("%s,%s]", strings.TrimSuffix(label, "]"), last)
}

// split also takes a single entry in place of a list, as the specification does.
func split(label string) (items []json.RawMessage, err error) {
	switch text := bytes.TrimSpace([]byte(label)); {
	case len(text) > maxLabelSize:
		err = fmt.Errorf("it is over the limit of %d MiB", maxLabelSize>>20)
	case bytes.HasPrefix(text, []byte("{")):
		items = make([]json.RawMessage, 1)
		err = json.Unmarshal(text, &items[0])
	case len(text) > 0:
		err = json.Unmarshal(text, &items)
	}
	return items, Explain(err)
}

// Parse merges the entries of a label. An empty label has no settings.
func Parse(label string) (Settings, error) {
	items, err := split(label)
	if err != nil {
		return Settings{}, err
	}

	s := Settings{containerEnv: Variables{}, remoteEnv: Variables{}}
	var containerUser, remoteUser string
	for _, item := range items {
		e, err := s.merge(item)
		if err != nil {
			return Settings{}, Explain(err)
		}
		containerUser, remoteUser = cmp.Or(e.ContainerUser, containerUser), cmp.Or(e.RemoteUser, remoteUser)
	}

	s.UsesWorkspace = s.UsesWorkspace || len(s.Commands) > 0 || strings.Contains(label, "WorkspaceFolder")
	s.User, _, _ = strings.Cut(cmp.Or(remoteUser, containerUser), ":")
	slices.SortStableFunc(s.Commands, func(a, b Command) int {
		return slices.Index(Stages, a.Stage) - slices.Index(Stages, b.Stage)
	})
	slices.Sort(s.Ignored)
	s.Ignored = slices.Compact(s.Ignored)
	return s, nil
}

// merge lays an entry over the earlier ones. Commands add up; of a variable or a mount's target, the last wins.
func (s *Settings) merge(item json.RawMessage) (e entry, err error) {
	var keys map[string]json.RawMessage
	if err := cmp.Or(json.Unmarshal(item, &keys), json.Unmarshal(item, &e)); err != nil {
		return e, err
	}

	for key, value := range keys {
		if stage := Stage(key); slices.Contains(Stages, stage) {
			if err := s.addCommand(stage, e.ID, value); err != nil {
				return e, err
			}
		} else if !slices.Contains(followedKeys, key) {
			s.Ignored = append(s.Ignored, key)
		}
	}

	s.Probe = cmp.Or(e.UserEnvProbe, s.Probe)
	maps.Copy(s.containerEnv, e.ContainerEnv)
	maps.Copy(s.remoteEnv, e.RemoteEnv)
	for _, mount := range e.Mounts {
		s.Mounts = append(slices.DeleteFunc(s.Mounts, func(m Mount) bool { return m.Target == mount.Target }), mount)
	}

	for tool, value := range e.Customizations {
		if tool != Tool {
			s.Ignored = append(s.Ignored, "customizations."+tool)
			continue
		}
		s.Project, s.UsesWorkspace = Project{}, true
		if err := json.Unmarshal(value, &s.Project); err != nil {
			return e, err
		}
		maps.Copy(s.containerEnv, s.LateEnv)
	}
	return e, nil
}

// Notes tells of all that is asked for and has no effect.
func (s Settings) Notes() (notes []string) {
	if len(s.Ignored) > 0 {
		notes = append(notes, "these keys of the dev container have no effect here: "+strings.Join(s.Ignored, ", "))
	}
	for _, mount := range s.Mounts {
		if _, isOurs := s.volumePath(mount); mount.Type != Bind && !isOurs {
			notes = append(notes, fmt.Sprintf("the %s mount at %s has no effect: that stays an ordinary folder",
				mount.Type, mount.Target))
		}
	}
	if s.Services != "" {
		notes = append(notes, s.ServicesNote())
	}
	return notes
}

// ServicesNote says how to start the Services.
func (p Project) ServicesNote() string {
	return "`" + p.Services + "` in the project starts its other services; " +
		"the environment reaches the ports that they publish, at localhost"
}

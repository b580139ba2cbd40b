package recipe

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/textfile"
)

// configuration is a devcontainer.json.
type configuration struct {
	Image string        `json:"image"`
	Build imageSettings `json:"build"`
	// Dockerfile and Context are the older places of those in Build.
	Dockerfile string `json:"dockerFile"`
	Context    string `json:"context"`

	ComposeFiles devcontainer.List `json:"dockerComposeFile"`
	Service      string            `json:"service"`
	RunServices  []string          `json:"runServices"`

	Features       map[string]json.RawMessage `json:"features"`
	ContainerEnv   devcontainer.Variables     `json:"containerEnv"`
	ContainerUser  string                     `json:"containerUser"`
	Mounts         []devcontainer.Mount       `json:"mounts"`
	Customizations map[string]json.RawMessage `json:"customizations"`

	WorkspaceFolder string              `json:"workspaceFolder"`
	WorkspaceMount  *devcontainer.Mount `json:"workspaceMount"`

	// keys has all as it was written.
	keys map[string]json.RawMessage
}

// imageSettings are the key "build".
type imageSettings struct {
	Dockerfile string                       `json:"dockerfile"`
	Context    string                       `json:"context"`
	Target     string                       `json:"target,omitempty"`
	Args       map[string]devcontainer.Text `json:"args,omitempty"`
	Options    []string                     `json:"options,omitempty"`
	CacheFrom  devcontainer.List            `json:"cacheFrom,omitempty"`
}

func readConfiguration(path, name string) (c configuration, err error) {
	text, err := readFile(path)
	if err != nil {
		return c, err
	}
	if devcontainer.IsTooNested(text) {
		return c, exit.Usage("%s has more than the limit of %d lists and objects; check that it is the right file",
			name, devcontainer.MaxNesting)
	}

	// A comment on the last line needs its end. Every offset stays as it is.
	if text, err = hujson.Standardize(append(text, '\n')); err != nil {
		return c, exit.Usage("%s %s; correct it", name, strings.TrimPrefix(err.Error(), "hujson: "))
	}
	if err = json.Unmarshal(text, &c.keys); err == nil {
		err = json.Unmarshal(text, &c)
	}
	if line := textfile.JSONErrorLine(text, err); line > 0 {
		return c, exit.Usage("%s line %d: %s; correct it", name, line, devcontainer.Explain(err))
	}
	if err == nil {
		_, err = devcontainer.Parse(string(text))
	}
	if err != nil {
		return c, exit.Usage("%s: %s; correct it", name, devcontainer.Explain(err))
	}
	return c, nil
}

var (
	// ownKeys are those that the build follows itself.
	ownKeys = []string{
		"$schema", "image", "build", "dockerFile", "context", "dockerComposeFile", "service", "runServices",
		"workspaceFolder", "workspaceMount",
	}
	// passedKeys go to the command devcontainer. All but the first two come back in the image's label.
	passedKeys = []string{
		"features", "overrideFeatureInstallOrder",
		"onCreateCommand", "updateContentCommand", "postCreateCommand", "postStartCommand", "postAttachCommand",
		"containerEnv", "remoteEnv", "containerUser", "remoteUser", "userEnvProbe", "mounts", "customizations",
		"waitFor", "init", "privileged", "capAdd", "securityOpt", "overrideCommand", "shutdownAction",
		"forwardPorts", "portsAttributes", "otherPortsAttributes", "updateRemoteUserUID", "hostRequirements",
	}
)

// ignoredKeys lists those that do not even reach the label.
func (c configuration) ignoredKeys() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.keys)), func(key string) bool {
		return slices.Contains(ownKeys, key) || slices.Contains(passedKeys, key)
	})
}

// encode writes the file that the command devcontainer is given.
func (c configuration) encode(project devcontainer.Project) ([]byte, error) {
	// That command would build the values of whoever builds into the image.
	project.LateEnv = maps.Clone(c.ContainerEnv)
	isLate := func(_ string, value *devcontainer.Text) bool {
		return value == nil || strings.ContainsAny(string(*value), "$\"\\\n")
	}
	maps.DeleteFunc(project.LateEnv, func(name string, value *devcontainer.Text) bool { return !isLate(name, value) })
	maps.DeleteFunc(c.ContainerEnv, isLate)

	customizations := map[string]json.RawMessage{}
	maps.Copy(customizations, c.Customizations)
	customizations[devcontainer.Tool] = raw(project)

	maps.DeleteFunc(c.keys, func(key string, _ json.RawMessage) bool { return !slices.Contains(passedKeys, key) })
	c.keys["build"], c.keys["customizations"] = raw(c.Build), raw(customizations)
	if c.ContainerEnv != nil {
		c.keys["containerEnv"] = raw(c.ContainerEnv)
	}
	if c.ContainerUser != "" {
		c.keys["containerUser"] = raw(c.ContainerUser)
	}
	if c.Mounts != nil {
		c.keys["mounts"] = raw(c.Mounts)
	}
	return json.Marshal(c.keys)
}

// raw is for values that were decoded from JSON, and so can be encoded.
func raw[T any](value T) json.RawMessage {
	text, _ := json.Marshal(value)
	return text
}

// harmlessOptions are those of build.options that reach no file or program of the host, and whether each has a value.
var harmlessOptions = map[string]bool{
	"--add-host": true, "--build-arg": true, "--dns": true, "--label": true, "--memory": true, "--network": true,
	"--platform": true, "--shm-size": true, "--target": true, "--ulimit": true, "--no-cache": false, "--pull": false,
}

// sortOptions parts the harmless options from the others, such as --runtime or --volume.
func sortOptions(options []string) (kept, dropped []string) {
	for i := 0; i < len(options); i++ {
		option := options[i]
		name, _, joined := strings.Cut(option, "=")
		hasValue, harmless := harmlessOptions[name]
		if hasValue && !joined && i+1 < len(options) {
			i++
			option, joined = name+"="+options[i], true
		}

		if harmless && (joined || !hasValue) {
			kept = append(kept, option)
		} else if strings.HasPrefix(name, "-") {
			dropped = append(dropped, name)
		}
	}
	return kept, dropped
}

package recipe

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/devcontainer"
)

// service is what matters here of a service in Compose's files.
type service struct {
	Image       string        `yaml:"image"`
	Build       *serviceBuild `yaml:"build"`
	User        string        `yaml:"user"`
	Environment settings      `yaml:"environment"`
	EnvFiles    envFiles      `yaml:"env_file"`
	Volumes     []volume      `yaml:"volumes"`

	ignored []string
}

var serviceKeys = []string{"image", "build", "user", "environment", "env_file", "volumes"}

// readService lays each file over those before it, and also returns the names of all services.
func readService(files []string, name string) (s service, names []string, err error) {
	for _, file := range files {
		text, err := readFile(file)
		if err != nil {
			return s, nil, err
		}

		var document struct{ Services map[string]yaml.Node }
		err = yaml.Unmarshal(text, &document)
		if node, found := document.Services[name]; found && err == nil {
			err = s.overlay(node)
		}
		if err != nil {
			return s, nil, exit.Usage("%s: %s; correct it", file, strings.Join(strings.Fields(err.Error())[1:], " "))
		}
		names = slices.AppendSeq(names, maps.Keys(document.Services))
	}

	slices.Sort(names)
	slices.Sort(s.ignored)
	s.ignored = slices.Compact(s.ignored)
	return s, slices.Compact(names), nil
}

// overlay replaces single values, and adds to maps and lists.
func (s *service) overlay(node yaml.Node) error {
	var keys map[string]yaml.Node
	volumes, files := s.Volumes, s.EnvFiles
	s.Volumes, s.EnvFiles = nil, nil
	if err := cmp.Or(node.Decode(&keys), node.Decode(s)); err != nil {
		return err
	}

	s.Volumes, s.EnvFiles = append(volumes, s.Volumes...), append(files, s.EnvFiles...)
	for key := range keys {
		if !slices.Contains(serviceKeys, key) {
			s.ignored = append(s.ignored, key)
		}
	}
	return nil
}

// serviceBuild may be written as its context alone.
type serviceBuild struct {
	Context, Dockerfile, Target string
	Args                        settings
}

func (b *serviceBuild) UnmarshalYAML(node *yaml.Node) error {
	type fields serviceBuild
	if node.Kind == yaml.ScalarNode {
		return node.Decode(&b.Context)
	}
	return node.Decode((*fields)(b))
}

// settings are a map, or a list of NAME=VALUE. One without a value has that of the shell.
type settings map[string]string

func (s *settings) UnmarshalYAML(node *yaml.Node) error {
	var list []string
	values := map[string]*string{}
	if node.Decode(&list) != nil {
		if err := node.Decode(&values); err != nil {
			return err
		}
	}
	for _, setting := range list {
		name, value, hasValue := strings.Cut(setting, "=")
		if values[name] = nil; hasValue {
			values[name] = &value
		}
	}

	if *s == nil {
		*s = settings{}
	}
	for name, value := range values {
		(*s)[name] = *cmp.Or(value, new("${"+name+"}"))
	}
	return nil
}

// envFiles are one path, or a list of paths and of objects that have one.
type envFiles []string

func (f *envFiles) UnmarshalYAML(node *yaml.Node) error {
	items := node.Content
	if node.Kind == yaml.ScalarNode {
		items = []*yaml.Node{node}
	}

	for _, item := range items {
		var long struct{ Path string }
		if item.Decode(&long.Path) != nil {
			if err := item.Decode(&long); err != nil {
				return err
			}
		}
		*f = append(*f, long.Path)
	}
	return nil
}

// volume is [SOURCE:]TARGET[:MODES], or an object.
type volume devcontainer.Mount

func (v *volume) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind != yaml.ScalarNode {
		var long struct {
			Type           devcontainer.MountType
			Source, Target string
			ReadOnly       bool `yaml:"read_only"`
		}
		err := node.Decode(&long)
		*v = volume(long)
		return err
	}

	// The colon in ${NAME:-default} parts nothing.
	parts := strings.Split(strings.ReplaceAll(node.Value, ":-", "\x00"), ":")
	if len(parts) == 1 {
		parts = []string{"", parts[0]}
	}
	restore := strings.NewReplacer("\x00", ":-").Replace

	*v = volume{Type: devcontainer.Volume, Source: restore(parts[0]), Target: restore(parts[1])}
	if strings.IndexAny(v.Source, "./~$") == 0 {
		v.Type = devcontainer.Bind
	}
	v.ReadOnly = len(parts) > 2 && slices.Contains(strings.Split(parts[2], ","), "ro")
	return nil
}

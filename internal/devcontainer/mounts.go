package devcontainer

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"path"
	"strings"
)

// MountType is one of docker's kinds of mount.
type MountType string

// The kinds that have an effect.
const (
	Bind   MountType = "bind"
	Volume MountType = "volume"
)

// Mount is a host folder or a volume that is asked for.
type Mount struct {
	Type     MountType `json:"type"`
	Source   string    `json:"source,omitempty"`
	Target   string    `json:"target"`
	ReadOnly bool      `json:"readonly,omitempty"`
}

// UnmarshalJSON takes an object, or a string in the form of `docker run --mount`. An empty string is no mount.
func (m *Mount) UnmarshalJSON(data []byte) error {
	fields := map[string]Text{}
	var text string
	if json.Unmarshal(data, &text) != nil {
		if err := json.Unmarshal(data, &fields); err != nil {
			return err
		}
	} else if text == "" {
		return nil
	}

	options, _ := csv.NewReader(strings.NewReader(text)).Read() // What is malformed has no target.
	for _, option := range options {
		key, value, _ := strings.Cut(strings.TrimSpace(option), "=")
		fields[strings.ToLower(key)] = Text(cmp.Or(value, "true"))
	}

	readOnly := cmp.Or(fields["readonly"], fields["ro"], "false")
	*m = Mount{
		Type:     MountType(cmp.Or(fields["type"], Text(Volume))),
		Source:   string(cmp.Or(fields["source"], fields["src"])),
		Target:   string(cmp.Or(fields["target"], fields["destination"], fields["dst"])),
		ReadOnly: readOnly != "false" && readOnly != "0",
	}
	if m.Target == "" {
		return fmt.Errorf("the mount %.200s has no target", data)
	}
	return nil
}

// Volumes returns the paths of the volumes that can be an environment's own.
func (s Settings) Volumes() (paths []string) {
	for _, mount := range s.Mounts {
		if target, isOurs := s.volumePath(mount); isOurs {
			paths = append(paths, target)
		}
	}
	return paths
}

// volumePath leaves out a volume inside the project or at a place that depends on who enters. Teams put
// node_modules on one because shared folders are slow on other systems, which they are not here.
func (s Settings) volumePath(mount Mount) (target string, isOurs bool) {
	target = path.Clean(mount.Target)
	inProject := strings.HasPrefix(target+"/", path.Clean(cmp.Or(s.WorkspaceFolder, workspaces))+"/")
	return target, mount.Type == Volume && path.IsAbs(target) && !strings.Contains(target, "${") && !inProject
}

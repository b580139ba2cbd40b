package store

import (
	"encoding/json"
	"fmt"
)

// idScheme is the manifest's statement that the env_id is a hash over it and the layer keys.
const idScheme = "blake3-chain-v1"

// Manifest is the object that an environment's manifest_hash names. The fields
// down to MemoryLimitMB are the original's, which needs every one of them.
type Manifest struct {
	ManifestVersion  int      `json:"manifest_version"`
	BaseImage        string   `json:"base_image"`
	SystemPackages   []string `json:"system_packages"`
	GUIApps          []string `json:"gui_apps"`
	HardwareGPU      bool     `json:"hardware_gpu"`
	HardwareAudio    bool     `json:"hardware_audio"`
	Mounts           []Mount  `json:"mounts"`
	RuntimeBackend   string   `json:"runtime_backend"`
	NetworkIsolation bool     `json:"network_isolation"`
	CPUShares        *uint64  `json:"cpu_shares"`
	MemoryLimitMB    *uint64  `json:"memory_limit_mb"`

	// IDScheme is empty in manifests of the original, whose ids cannot be checked.
	IDScheme string `json:"id_scheme,omitempty"`
	// Env holds a container image's variables, as NAME=VALUE.
	Env []string `json:"env,omitempty"`
	// Volumes are folders of the environment that belong to its name, and to no version.
	Volumes []string `json:"volumes,omitempty"`
	// DevContainer is the image's label devcontainer.metadata, with the image's user as its first entry.
	DevContainer string `json:"devcontainer,omitempty"`
}

// Mount is a host folder that a manifest asks for.
type Mount struct {
	Label         string `json:"label"`
	HostPath      string `json:"host_path"`
	ContainerPath string `json:"container_path"`
}

// NewManifest returns the manifest of an imported tree. It holds nothing that
// varies between machines, so the same tree gets the same id everywhere.
func NewManifest() Manifest {
	return Manifest{ManifestVersion: 1, BaseImage: "imported", RuntimeBackend: "namespace", IDScheme: idScheme}
}

// Encode returns the object's content.
func (m Manifest) Encode() []byte {
	m.SystemPackages, m.GUIApps, m.Mounts = listOf(m.SystemPackages), listOf(m.GUIApps), listOf(m.Mounts)
	return marshal(m, "")
}

// ParseManifest decodes a manifest object.
func ParseManifest(data []byte) (Manifest, error) {
	var m Manifest
	if err := json.Unmarshal(data, &m); err != nil {
		return Manifest{}, Errorf(ErrIntegrity, "object %s is not a manifest: %v", Sum(data), err)
	}
	return m, nil
}

// Checkable reports whether the environment's id is derived from its content.
func (m Manifest) Checkable() bool { return m.IDScheme == idScheme }

// DeriveID returns the id that follows from the manifest hash and the layer keys.
func (m Metadata) DeriveID() EnvID {
	text := fmt.Appendf(nil, "%s\nmanifest %s\nbase %s\n", idScheme, m.ManifestHash, m.BaseLayer)
	for _, key := range m.DependencyLayers {
		text = fmt.Appendf(text, "dependency %s\n", key)
	}
	if !m.PolicyLayer.IsZero() {
		text = fmt.Appendf(text, "policy %s\n", m.PolicyLayer)
	}
	return EnvID(Sum(text))
}

// MadeByOriginal reports an id of the original Karapace's kind, which does not follow from the content.
func (m Metadata) MadeByOriginal() bool { return m.DeriveID() != m.ID }

// CheckID verifies a checkable id, given the environment's manifest.
func (m Metadata) CheckID(manifest Manifest) error {
	if manifest.Checkable() && m.MadeByOriginal() {
		return Errorf(ErrIntegrity, "environment %s does not match its id: its manifest and layers give %s",
			m.ID, m.DeriveID())
	}
	return nil
}

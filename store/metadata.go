package store

import (
	"encoding/json"
	"slices"
	"time"
)

// State is where an environment is in its life.
type State string

// The states of an environment.
const (
	Defined  State = "Defined"
	Built    State = "Built"
	Running  State = "Running"
	Frozen   State = "Frozen"
	Archived State = "Archived"
)

func (s State) known() bool {
	return slices.Contains([]State{Defined, Built, Running, Frozen, Archived}, s)
}

// Timestamp is an RFC 3339 time, kept as it was written because checksums cover it.
type Timestamp string

// TimestampOf formats t as the original does.
func TimestampOf(t time.Time) Timestamp {
	return Timestamp(t.UTC().Format("2006-01-02T15:04:05.000000000-07:00"))
}

// Time returns the moment, or the zero time if the text is not one.
func (t Timestamp) Time() time.Time {
	parsed, _ := time.Parse(time.RFC3339Nano, string(t))
	return parsed
}

// Metadata is the record of one environment.
type Metadata struct {
	ID               EnvID      `json:"env_id"`
	ShortID          string     `json:"short_id"`
	Name             Name       `json:"name"`
	State            State      `json:"state"`
	ManifestHash     Digest     `json:"manifest_hash"`
	BaseLayer        LayerKey   `json:"base_layer"`
	DependencyLayers []LayerKey `json:"dependency_layers"`
	PolicyLayer      LayerKey   `json:"policy_layer"`
	CreatedAt        Timestamp  `json:"created_at"`
	UpdatedAt        Timestamp  `json:"updated_at"`
	RefCount         uint32     `json:"ref_count"`
	// Checksum is the one that was read. It is zero for older files, and Encode ignores it.
	Checksum Digest `json:"checksum"`
}

// TreeLayers returns the layers that make up the file system, lowest first.
func (m Metadata) TreeLayers() []LayerKey {
	return slices.DeleteFunc(slices.Concat([]LayerKey{m.BaseLayer}, m.DependencyLayers), LayerKey.IsZero)
}

// Layers returns the tree layers and the policy layer.
func (m Metadata) Layers() []LayerKey {
	if m.PolicyLayer.IsZero() {
		return m.TreeLayers()
	}
	return append(m.TreeLayers(), m.PolicyLayer)
}

// Label is the name, or the short id of an unnamed environment.
func (m Metadata) Label() string {
	if m.Name != "" {
		return string(m.Name)
	}
	return m.ID.Short()
}

// Encode returns the file content with a fresh checksum, byte for byte as the
// original writes it.
func (m Metadata) Encode() []byte { return m.encode(m.sum()) }

func (m Metadata) sum() Digest { return Sum(m.encode(Digest{})) }

func (m Metadata) encode(checksum Digest) []byte {
	return marshalPretty(struct {
		ID               EnvID      `json:"env_id"`
		ShortID          string     `json:"short_id"`
		Name             *Name      `json:"name"`
		State            State      `json:"state"`
		ManifestHash     Digest     `json:"manifest_hash"`
		BaseLayer        LayerKey   `json:"base_layer"`
		DependencyLayers []LayerKey `json:"dependency_layers"`
		PolicyLayer      *LayerKey  `json:"policy_layer"`
		CreatedAt        Timestamp  `json:"created_at"`
		UpdatedAt        Timestamp  `json:"updated_at"`
		RefCount         uint32     `json:"ref_count"`
		Checksum         Digest     `json:"checksum,omitzero"`
	}{
		m.ID, m.ShortID, nullIfZero(m.Name), m.State, m.ManifestHash, m.BaseLayer, listOf(m.DependencyLayers),
		nullIfZero(m.PolicyLayer), m.CreatedAt, m.UpdatedAt, m.RefCount, checksum,
	})
}

// ParseMetadata decodes a metadata file and checks its id and its checksum.
func ParseMetadata(id EnvID, data []byte) (Metadata, error) {
	if len(data) > MaxRecordSize {
		return Metadata{}, Errorf(ErrIntegrity, "metadata %s is over the limit of %d MiB", id, MaxRecordSize>>20)
	}
	// A lost key must not read as "no layers" or "no references", or GC would act on it.
	var file struct {
		Metadata
		BaseLayer        *LayerKey   `json:"base_layer"`
		DependencyLayers *[]LayerKey `json:"dependency_layers"`
		RefCount         *uint32     `json:"ref_count"`
	}
	if err := json.Unmarshal(data, &file); err != nil {
		return Metadata{}, Errorf(ErrIntegrity, "metadata %s is not an environment record: %v", id, err)
	}
	m := file.Metadata
	if file.BaseLayer == nil || file.DependencyLayers == nil || file.RefCount == nil || m.ManifestHash.IsZero() {
		return Metadata{}, Errorf(ErrIntegrity,
			"metadata %s lacks one of manifest_hash, base_layer, dependency_layers and ref_count", id)
	}
	m.BaseLayer, m.DependencyLayers, m.RefCount = *file.BaseLayer, *file.DependencyLayers, *file.RefCount
	switch {
	case m.ID != id:
		return Metadata{}, Errorf(ErrIntegrity, "metadata %s describes another environment, %s", id, m.ID)
	case !m.State.known():
		return Metadata{}, Errorf(ErrIntegrity, "metadata %s has the unknown state %.40q", id, m.State)
	case !m.Checksum.IsZero() && m.Checksum != m.sum():
		return Metadata{}, Errorf(ErrIntegrity, "metadata %s does not match its checksum", id)
	}
	return m, nil
}

package wire

import (
	"encoding/json"

	"karapace.org/karapace/store"
)

// Snapshot names one Snapshot layer that travels with an environment.
type Snapshot struct {
	Layer     store.LayerKey  `json:"layer"`
	Message   string          `json:"message"`
	CreatedAt store.Timestamp `json:"created_at"`
}

// Environment is a Metadata blob. The snapshots go under an extra key, which
// the original ignores and the checksum does not cover.
type Environment struct {
	Metadata  store.Metadata
	Snapshots []Snapshot
}

type extraKeys struct {
	Snapshots []Snapshot `json:"snapshots"`
}

// ParseEnvironment decodes and checks a Metadata blob.
func ParseEnvironment(id store.EnvID, data []byte) (Environment, error) {
	metadata, err := store.ParseMetadata(id, data)
	if err != nil {
		return Environment{}, err
	}
	var extra extraKeys
	if err := json.Unmarshal(data, &extra); err != nil {
		return Environment{}, store.Errorf(store.ErrIntegrity, "metadata %s has a malformed list of snapshots: %v",
			id, err)
	}
	return Environment{Metadata: metadata, Snapshots: extra.Snapshots}, nil
}

// Encode returns the blob. Without snapshots it is the store's metadata file.
func (e Environment) Encode() []byte {
	data := e.Metadata.Encode()
	if len(e.Snapshots) == 0 {
		return data
	}
	extra, err := json.MarshalIndent(extraKeys{e.Snapshots}, "", "  ")
	if err != nil {
		panic(err) // A snapshot holds only strings.
	}
	return append(append(data[:len(data)-len("\n}")], ','), extra[len("{"):]...)
}

// Layers returns every layer that the blob refers to, snapshots included.
func (e Environment) Layers() []store.LayerKey {
	keys := e.Metadata.Layers()
	for _, snapshot := range e.Snapshots {
		keys = append(keys, snapshot.Layer)
	}
	return keys
}

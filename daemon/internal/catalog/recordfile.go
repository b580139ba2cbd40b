package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
)

const (
	formatVersion = 1
	maxRecordSize = 8 << 20
)

// recordFile is a record as it is stored.
type recordFile struct {
	Format int `json:"format"`
	history.Record
	// Pending is a move that has begun. It counts once the store gives the name to that version.
	Pending *history.Version `json:"pending,omitempty"`
}

func (f recordFile) encode() ([]byte, error) {
	f.Format = formatVersion
	return json.MarshalIndent(f, "", "  ")
}

func parseRecord(data []byte) (recordFile, error) {
	if len(data) > maxRecordSize {
		return recordFile{}, fmt.Errorf("it is over the limit of %d MiB", maxRecordSize>>20)
	}

	var file recordFile
	if err := json.Unmarshal(data, &file); err != nil {
		return recordFile{}, err
	}
	if file.Format != formatVersion {
		return recordFile{}, fmt.Errorf("it has format %d, and this Karapace knows only format %d", file.Format, formatVersion)
	}

	versions := file.Versions
	if file.Pending != nil {
		versions = append(slices.Clone(versions), *file.Pending)
	}
	if slices.ContainsFunc(versions, isMalformed) {
		return recordFile{}, errors.New("a version in it has no id, or counts layers that it does not have")
	}
	return file, nil
}

func isMalformed(version history.Version) bool {
	return version.ID.IsZero() || version.OwnLayers < 0 || version.OwnLayers > len(version.Layers)
}

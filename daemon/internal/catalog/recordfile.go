package catalog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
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
	// Checksum covers the file as it would be without this key. Release 0.2.0 wrote none.
	Checksum store.Digest `json:"checksum,omitzero"`

	// lost is set if neither the file nor its spare could be read.
	lost bool
}

func (f recordFile) encode() ([]byte, error) {
	f.Format, f.Checksum = formatVersion, store.Digest{}
	data, err := json.MarshalIndent(f, "", "  ")
	return append(bytes.TrimSuffix(data, []byte("\n}")), checksumLine(store.Sum(data))...), err
}

func checksumLine(sum store.Digest) []byte { return fmt.Appendf(nil, ",\n  \"checksum\": %q\n}", sum) }

// check notices damage that has left the file valid JSON. Without a checksum, that shows only in a key.
func (f *recordFile) check(data []byte) error {
	if f.Checksum.IsZero() {
		f.Signed = f.LastSigned()
		strict := json.NewDecoder(bytes.NewReader(data))
		strict.DisallowUnknownFields()
		return strict.Decode(new(recordFile))
	}

	covered, found := bytes.CutSuffix(data, checksumLine(f.Checksum))
	if !found || store.Sum(slices.Concat(covered, []byte("\n}"))) != f.Checksum {
		return errors.New("it does not match its checksum")
	}
	return nil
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

	if err := file.check(data); err != nil {
		return recordFile{}, err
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

package packed

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

// The kinds of file that can be damaged here. The key is the version's id, or the object's.
const (
	RecordFile store.FileKind = "packed version"
	DeltaFile  store.FileKind = "delta"
	// BaseFile is an object that a packed version needs, and that is gone in every form.
	BaseFile store.FileKind = "object of a packed version"
)

// Version is one packed version.
type Version struct {
	store.DroppedVersion
	// PlainBytes is the size of its tree's tars.
	PlainBytes int64 `json:"plain_bytes"`
}

// ID returns the environment's id.
func (v Version) ID() store.EnvID { return v.Metadata.ID }

// DroppedAt is when the version lost its name.
func (v Version) DroppedAt() time.Time { return v.Metadata.UpdatedAt.Time() }

// History returns the version's snapshots, oldest first.
func (v Version) History() (snapshots []store.NotedSnapshot) {
	for key, note := range v.Snapshots {
		layer, _ := store.ParseLayer(key, v.Layers[key]) // The record's checksum covers it.
		snapshots = append(snapshots, store.NotedSnapshot{Snapshot: store.Snapshot{Key: key, Layer: layer}, SnapshotNote: note})
	}
	slices.SortFunc(snapshots, func(a, b store.NotedSnapshot) int { return a.CreatedAt.Time().Compare(b.CreatedAt.Time()) })
	return snapshots
}

// isCopyOf is false if the environment has been in use again since it was packed.
func (v Version) isCopyOf(env store.Metadata) bool {
	return env.RefCount == 0 && env.UpdatedAt == v.Metadata.UpdatedAt
}

// encode returns a record's file: the BLAKE3 of the JSON on one line, and then the JSON.
func (v Version) encode() ([]byte, error) {
	body, err := json.Marshal(v)
	return slices.Concat([]byte(store.Sum(body).String()+"\n"), body), err
}

func parseRecord(id store.EnvID, data []byte) (Version, error) {
	sum, body, _ := bytes.Cut(data, []byte("\n"))
	if len(data) > store.MaxRecordSize || string(sum) != store.Sum(body).String() {
		return Version{}, errors.New("it does not match its checksum")
	}

	var version Version
	if err := json.Unmarshal(body, &version); err != nil {
		return Version{}, err
	}
	if version.ID() != id {
		return Version{}, errors.New("it describes another version")
	}
	return version, nil
}

func (l *Locked) writeRecord(version Version) error {
	data, err := version.encode()
	if err != nil {
		return err
	}
	if len(data) > store.MaxRecordSize {
		return store.Errorf(store.ErrInvalid, "its record is over the limit of %d MiB", store.MaxRecordSize>>20)
	}

	if err := durable.MkdirAll(l.path(versionsDir), 0o700); err != nil {
		return err
	}
	return durable.WriteFile(l.staging(), l.recordPath(version.ID()), data, 0o600)
}

// readRecord fails with a *store.Damage if the file's content is wrong.
func (a Archive) readRecord(id store.EnvID) (Version, error) {
	file, err := os.Open(a.recordPath(id))
	if err != nil {
		return Version{}, err
	}
	defer file.Close()

	data, err := io.ReadAll(io.LimitReader(file, store.MaxRecordSize+1))
	if err != nil {
		return Version{}, err
	}
	version, err := parseRecord(id, data)
	if err != nil {
		return Version{}, &store.Damage{Kind: RecordFile, Key: store.Digest(id), Path: file.Name(), Cause: err}
	}
	return version, nil
}

// records reads all records, the latest dropped first.
func (a Archive) records() (versions []Version, damaged []*store.Damage, err error) {
	keys, err := a.keysIn(versionsDir)
	if err != nil {
		return nil, nil, err
	}

	for _, key := range keys {
		version, err := a.readRecord(store.EnvID(key))
		damage, isDamage := errors.AsType[*store.Damage](err)
		switch {
		case err == nil:
			versions = append(versions, version)
		case isDamage:
			damaged = append(damaged, damage)
		case !errors.Is(err, fs.ErrNotExist): // It may have been removed just now.
			return nil, nil, err
		}
	}

	slices.SortStableFunc(versions, func(a, b Version) int { return b.DroppedAt().Compare(a.DroppedAt()) })
	return versions, damaged, nil
}

// Versions returns the versions that are here and not in the listing, the latest dropped first.
func (a Archive) Versions(plain store.Listing) ([]Version, error) {
	versions, _, err := a.records()
	return slices.DeleteFunc(versions, func(version Version) bool {
		_, isPlain := plain.Get(version.ID())
		return isPlain
	}), err
}

// Find takes an id or a unique prefix of one.
func (a Archive) Find(query string) (id store.EnvID, found bool, err error) {
	keys, err := a.keysIn(versionsDir)
	prefix := strings.ToLower(query)
	keys = slices.DeleteFunc(keys, func(key store.Digest) bool {
		return prefix == "" || !strings.HasPrefix(key.String(), prefix)
	})

	switch len(keys) {
	case 0:
		return store.EnvID{}, false, err
	case 1:
		return store.EnvID(keys[0]), true, err
	}
	return store.EnvID{}, false, store.Errorf(store.ErrInvalid,
		"%.80q fits %d earlier versions; give the id that `karapacectl list` shows", query, len(keys))
}

// Get reads one version's record.
func (a Archive) Get(id store.EnvID) (Version, error) {
	version, err := a.readRecord(id)
	if errors.Is(err, fs.ErrNotExist) {
		return Version{}, store.Errorf(store.ErrNotFound, "version %s is no longer in the store", id.Short())
	}
	return version, err
}

package store

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/store/tally"
)

// Problem is a damaged file and the environments that need it.
type Problem struct {
	*Damage
	Affects []EnvID
}

// VerifyReport counts the files that were checked, and lists those at fault.
type VerifyReport struct {
	Objects, Layers, Environments int
	Problems                      []Problem
}

// Verify reads every record and object, follows every reference from an
// environment, and compares each unpacked tree with its layers. progress, which
// may be nil, hears of bytes read. Damage is in the report, not in the error.
func (s *Store) Verify(ctx context.Context, progress func(done, total int64)) (VerifyReport, error) {
	// A collection would make files vanish between the listing and the reading.
	release, err := s.excludeGC(ctx)
	if err != nil {
		return VerifyReport{}, err
	}
	defer release()
	listing, err := s.listAfresh()
	if err != nil {
		return VerifyReport{}, err
	}

	v := verifier{store: s, layers: map[LayerKey]Layer{}, objects: map[Digest]bool{}, found: map[string]int{}}
	v.report.Environments = len(listing.Environments) + len(listing.Damaged)
	for _, damage := range listing.Damaged {
		v.add(damage, EnvID(damage.Key))
	}
	if err := v.readLayers(); err != nil {
		return VerifyReport{}, err
	}

	trees := v.unpackedTrees(listing.Environments)
	if progress != nil {
		total := v.bytesToRead(trees)
		v.progress.Report = func(done int64) { progress(done, max(done, total)) }
	}
	if err := v.readObjects(ctx); err != nil {
		return VerifyReport{}, err
	}

	for _, env := range listing.Environments {
		v.checkReferences(env)
		if damage := s.recheckUpper(env.ID); damage != nil {
			v.add(damage, env.ID)
		}
		v.checkNoteFiles(env.ID, s.notesPath(env.ID), s.snapshotNotesPath(env.ID))
	}
	v.checkNoteFiles(EnvID{}, s.path(aliasesFile))

	for _, tree := range trees {
		if err := v.compareTree(ctx, tree); err != nil {
			return VerifyReport{}, err
		}
	}
	return v.report, nil
}

// verifier is one run of Verify.
type verifier struct {
	store     *Store
	layers    map[LayerKey]Layer // the sound ones
	snapshots []Layer
	objects   map[Digest]bool // the sound ones
	found     map[string]int  // place in report.Problems, by path
	report    VerifyReport
	progress  tally.Counter
}

// bytesToRead counts every object, and the tars of each tree a second time.
func (v *verifier) bytesToRead(trees []*unpackedTree) int64 {
	objects, _ := keysIn[Digest](v.store, objectsDir) // readObjects reports it.
	for _, tree := range trees {
		objects = append(objects, tree.tars...)
	}
	return v.store.totalSize(objects)
}

// add records a problem once. A zero env means that none is known to need the file.
func (v *verifier) add(damage *Damage, env EnvID) {
	i, known := v.found[damage.Path]
	if !known {
		i = len(v.report.Problems)
		v.found[damage.Path] = i
		v.report.Problems = append(v.report.Problems, Problem{Damage: damage})
	}
	if p := &v.report.Problems[i]; !env.IsZero() && !slices.Contains(p.Affects, env) {
		p.Affects = append(p.Affects, env)
	}
}

func (v *verifier) readLayers() error {
	keys, err := keysIn[LayerKey](v.store, layersDir)
	v.report.Layers = len(keys)
	for _, key := range keys {
		layer, _, err := v.store.readLayer(key)
		if damage, ok := errors.AsType[*Damage](err); ok {
			if !damage.Missing() {
				v.add(damage, EnvID{})
			}
			continue
		}

		v.layers[key] = layer
		if layer.Kind == SnapshotLayer {
			v.snapshots = append(v.snapshots, layer)
		}
	}
	return err
}

func (v *verifier) readObjects(ctx context.Context) error {
	digests, err := keysIn[Digest](v.store, objectsDir)
	if err != nil {
		return err
	}
	v.report.Objects = len(digests)
	for _, digest := range digests {
		object, err := v.store.openObject(digest)
		if err == nil {
			err = object.Verify(ctx, v.progress.Add)
			_ = object.Close()
		}
		if damage, ok := errors.AsType[*Damage](err); ok {
			v.add(damage, EnvID{})
		} else if err != nil {
			return err
		}
		v.objects[digest] = err == nil
	}
	return nil
}

func (v *verifier) checkNoteFiles(id EnvID, paths ...string) {
	for _, path := range paths {
		if err := v.store.checkNotes(path); err != nil {
			v.add(&Damage{NotesFile, Digest(id), path, err}, id)
		}
	}
}

// checkNotes can only parse, since notes have no checksum. All of them are optional.
func (s *Store) checkNotes(path string) error {
	data, err := readRecord(path)
	switch {
	case err != nil:
		return ignoreMissing(err)
	case path == s.path(aliasesFile):
		return json.Unmarshal(data, new(aliases))
	case filepath.Base(path) == snapshotNotesFile:
		return json.Unmarshal(data, new(map[LayerKey]SnapshotNote))
	}
	return json.Unmarshal(data, new(notes))
}

// checkReferences reports each layer and object that an environment needs, and that was not found sound.
func (v *verifier) checkReferences(env Metadata) {
	st := v.store

	var needed []Digest
	if exists(st.objectPath(env.ManifestHash)) || !st.mayLackManifest(env) {
		needed = append(needed, env.ManifestHash)
	}
	for _, key := range env.Layers() {
		layer, sound := v.layers[key]
		if !sound && (key != env.PolicyLayer || exists(st.layerPath(key)) || !st.mayLackPolicy(env)) {
			v.addMissingLayer(key, env.ID)
		}
		needed = append(needed, layer.Objects()...)
	}

	for _, layer := range st.markedSnapshots(env) {
		// Read it again, since it may be newer than our listing; and its mark, since it may just have been deleted.
		_, _, err := st.readLayer(layer.Key())
		if err != nil && exists(st.snapshotMarkPath(env.ID, layer.TarHash)) {
			v.addMissingLayer(layer.Key(), env.ID)
		}
	}
	for _, snapshot := range v.snapshots {
		if snapshot.IsSnapshotOf(env) {
			needed = append(needed, snapshot.Objects()...)
		}
	}

	for _, digest := range needed {
		if !v.objects[digest] {
			v.add(&Damage{ObjectFile, digest, st.objectPath(digest), os.ErrNotExist}, env.ID)
		}
	}
	if manifest, err := st.readManifest(env); err == nil {
		if err := env.CheckID(manifest); err != nil {
			v.add(&Damage{MetadataFile, Digest(env.ID), st.metadataPath(env.ID), err}, env.ID)
		}
	}
}

func (v *verifier) addMissingLayer(key LayerKey, env EnvID) {
	v.add(&Damage{LayerFile, Digest(key), v.store.layerPath(key), os.ErrNotExist}, env)
}

package store

import (
	"context"
	"errors"
	"os"
	"slices"

	"karapace.org/karapace/store/durable"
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

// Verify reads every record and object, and follows every reference from an
// environment. progress, which may be nil, hears of bytes read. Damage is in the
// report, not in the error.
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
	v := verifier{Store: s, layers: map[LayerKey]Layer{}, objects: map[Digest]bool{}, found: map[string]int{}}
	v.report.Environments = len(listing.Environments) + len(listing.Damaged)
	for _, damage := range listing.Damaged {
		v.add(damage, EnvID(damage.Key))
	}
	if err := v.readLayers(); err != nil {
		return VerifyReport{}, err
	}
	if err := v.readObjects(ctx, progress); err != nil {
		return VerifyReport{}, err
	}
	for _, env := range listing.Environments {
		v.follow(env)
	}
	return v.report, nil
}

type verifier struct {
	*Store
	layers    map[LayerKey]Layer // the sound ones
	snapshots []Layer
	objects   map[Digest]bool // the sound ones
	found     map[string]int  // place in report.Problems, by path
	report    VerifyReport
}

// add records a problem once. A zero env means that none is known to need the file.
func (v *verifier) add(damage *Damage, env EnvID) {
	i, known := v.found[damage.Path]
	if !known {
		i = len(v.report.Problems)
		v.found[damage.Path], v.report.Problems = i, append(v.report.Problems, Problem{Damage: damage})
	}
	if p := &v.report.Problems[i]; !env.IsZero() && !slices.Contains(p.Affects, env) {
		p.Affects = append(p.Affects, env)
	}
}

func (v *verifier) readLayers() error {
	keys, err := keysIn[LayerKey](v.Store, layersDir)
	v.report.Layers = len(keys)
	for _, key := range keys {
		layer, _, err := v.readLayer(key)
		if damage, ok := errors.AsType[*Damage](err); !ok {
			if v.layers[key] = layer; layer.Kind == SnapshotLayer {
				v.snapshots = append(v.snapshots, layer)
			}
		} else if !damage.Missing() {
			v.add(damage, EnvID{})
		}
	}
	return err
}

func (v *verifier) readObjects(ctx context.Context, progress func(done, total int64)) error {
	digests, err := keysIn[Digest](v.Store, objectsDir)
	if err != nil {
		return err
	}
	v.report.Objects = len(digests)
	done, total := int64(0), new(meter).usedBy(v.path(objectsDir))
	for _, digest := range digests {
		object, err := v.openObject(digest)
		if err == nil {
			err = object.Verify(ctx, func(n int64) {
				if done += n; progress != nil {
					progress(done, max(done, total))
				}
			})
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

func (v *verifier) follow(env Metadata) {
	needed := []Digest{env.ManifestHash}
	for _, key := range env.Layers() {
		layer, sound := v.layers[key]
		if !sound && (key != env.PolicyLayer || exists(v.layerPath(key)) || !v.mayLackPolicy(env)) {
			v.add(&Damage{LayerFile, Digest(key), v.layerPath(key), os.ErrNotExist}, env.ID)
		}
		needed = append(needed, layer.Objects()...)
	}
	for _, layer := range v.receipted(env) {
		// Read it again, since it may be newer than our listing; and the receipt, since it may just have been deleted.
		if _, _, err := v.readLayer(layer.Key()); err != nil && exists(v.receiptsPath(env.ID)+"/"+layer.TarHash.String()) {
			v.add(&Damage{LayerFile, Digest(layer.Key()), v.layerPath(layer.Key()), os.ErrNotExist}, env.ID)
		}
	}
	for _, snapshot := range v.snapshots {
		if snapshot.IsSnapshotOf(env) {
			needed = append(needed, snapshot.Objects()...)
		}
	}
	for _, digest := range needed {
		if !v.objects[digest] {
			v.add(&Damage{ObjectFile, digest, v.objectPath(digest), os.ErrNotExist}, env.ID)
		}
	}
	if manifest, err := v.readManifest(env); err == nil {
		if err := env.CheckID(manifest); err != nil {
			v.add(&Damage{MetadataFile, Digest(env.ID), v.metadataPath(env.ID), err}, env.ID)
		}
	}
}

// SetAside moves a damaged layer or object that no environment is known to need
// into damaged/, so that GC can work again. It returns the new path.
func (s *Store) SetAside(problem Problem) (string, error) {
	if len(problem.Affects) > 0 {
		return "", Errorf(ErrBusy, "%s is needed by environment %s", problem.Path, problem.Affects[0].Short())
	}
	if err := durable.MkdirAll(s.path("damaged"), privateDir); err != nil {
		return "", err
	}
	path := s.path("damaged/" + string(problem.Kind) + "-" + problem.Key.String())
	if err := os.Rename(problem.Path, path); err != nil {
		return "", err
	}
	return path, durable.SyncDir(s.path("damaged"))
}

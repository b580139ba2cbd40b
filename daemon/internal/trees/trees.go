// Package trees gives a job the file system of a version: unpacked as a folder, or read from its tars.
package trees

import (
	"errors"
	"slices"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/internal/unpacker"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// Size is that of an environment's tars together.
func Size(session *store.Session, env store.Metadata) (total int64, err error) {
	tars, err := session.Tars(env)
	for _, digest := range tars {
		bytes, _ := session.ObjectSize(digest)
		total += bytes
	}
	return total, err
}

// Unpack makes an environment ready to run, and returns notes on what its tree cannot hold.
func Unpack(t *jobs.Task, env store.Metadata) (notes []string, err error) {
	if _, err := t.Session.Lowers(env); !errors.Is(err, store.ErrNotUnpacked) {
		return nil, err
	}
	report, err := unpack(t, env)
	if err != nil {
		return nil, err
	}
	return reply.LeftOut(report), t.Session.LinkLower(env)
}

// Rootfs returns an environment's tree, which it unpacks if need be. Unlike
// Unpack it writes nothing under env/, so the environment need not have been adopted.
func Rootfs(t *jobs.Task, env store.Metadata) (string, error) {
	_, err := t.Session.Lowers(env)
	if errors.Is(err, store.ErrNotUnpacked) {
		_, err = unpack(t, env)
	}
	rootfs, _ := t.Session.Store().Tree(env)
	return rootfs, err
}

func unpack(t *jobs.Task, env store.Metadata) (layertar.Report, error) {
	tars, err := t.Session.Tars(env)
	if err != nil {
		return layertar.Report{}, err
	}

	tree := unpacker.Start(t.Ctx, t.Session, env, tars)
	defer tree.Close()
	return tree.Finish(t.Ctx, func(done, total int64) { t.Progress("unpack", done, total) })
}

// Openers returns an environment's tars, whose reading is the progress of a phase.
func Openers(t *jobs.Task, phase string, env store.Metadata) ([]layertar.Opener, error) {
	total, err := Size(t.Session, env)
	if err != nil {
		return nil, err
	}
	layers, err := t.Session.TarOpeners(env)
	return unpacker.Counted(t.Counter(phase, total), layers), err
}

// WithLayer returns the record of env with one more layer.
func WithLayer(t *jobs.Task, env store.Metadata, tar store.Digest) (store.Metadata, error) {
	manifest, err := t.Session.Manifest(env)
	if err != nil {
		return store.Metadata{}, err
	}
	layer, err := t.Session.PutLayer(store.NewLayer(store.DependencyLayer, env.BaseLayer, tar))
	if err != nil {
		return store.Metadata{}, err
	}

	layers := append(slices.Clone(env.DependencyLayers), layer)
	return t.Session.NewEnvironment(manifest, env.BaseLayer, layers, env.PolicyLayer)
}

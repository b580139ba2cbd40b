package envs_test

import (
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func TestAPushExactlyAsTheProtocolsTextHasIt(t *testing.T) {
	h := start(t, storage.Options{})

	// It sends no manifest and no policy layer, and keys a layer by its hash field.
	e := originals("id", "tree")
	e.Metadata.BaseLayer = store.LayerKey(e.Layer.Hash)
	e.Metadata.PolicyLayer = environment("policy").Layer.Key()
	layerPath := "/blobs/Layer/" + e.Layer.Hash.String()

	for _, blob := range []struct {
		path string
		data []byte
	}{{hubtest.ObjectPath(e.Object), e.Object}, {layerPath, e.Layer.Encode()}, {e.Path(), e.Encode()}} {
		h.Do("HEAD", blob.path, nil).Expect(404)
		h.Do("PUT", blob.path, blob.data, "Content-Type: application/octet-stream").Expect(200)
	}
	setThroughRegistry(t, h.Client, "dev@latest", e).Expect(200)

	h.gc()
	h.expectSound()
	h.Get("/registry").Expect(200, e.Metadata.ID.String())
	h.Get(e.Path()).Expect(200, string(e.Encode()))
	h.Get(layerPath).Expect(200, string(e.Layer.Encode()))
	h.Get(hubtest.ObjectPath(e.Object)).Expect(200, string(e.Object))
	h.Get(hubtest.ObjectPath(e.Manifest.Encode())).Expect(404)
}

func TestLeavingOutTheManifestDoesNotReplaceACheckedEnvironment(t *testing.T) {
	h := start(t, storage.Options{})
	checked, other := environment("tree"), environment("other")
	h.Push(checked, "dev")
	h.PushParts(other)

	other.Metadata.ID, other.Metadata.ManifestHash = checked.Metadata.ID, store.Sum([]byte("never pushed"))
	h.Do("PUT", other.Path(), other.Encode()).Expect(409, "fixed by its content")
	h.Pull("dev", checked)
}

// withSnapshot uploads a snapshot, and returns the environment that lists it with the routes of its parts.
func withSnapshot(h hub, e hubtest.Environment, work string) (hubtest.Environment, []string) {
	layer := store.NewSnapshot(e.Metadata, store.Sum([]byte(work)))
	paths := []string{hubtest.ObjectPath([]byte(work)), "/blobs/Layer/" + layer.Key().String()}

	h.Do("PUT", paths[0], []byte(work)).Expect(200)
	h.Do("PUT", paths[1], layer.Encode()).Expect(200)
	e.Snapshots = []wire.Snapshot{{Layer: layer.Key(), Message: work}}
	return e, paths
}

func TestSnapshotsStayWhenAPushDoesNotListThem(t *testing.T) {
	h := start(t, storage.Options{})
	bare := originals("id", "tree")
	first, firstParts := withSnapshot(h, bare, "monday's work")
	h.Push(first, "dev")
	second, secondParts := withSnapshot(h, bare, "tuesday's work")
	h.Push(second, "dev")

	// The original pushes the id again: with no tag, under the same one, and under another.
	for _, ref := range []string{"", "dev@latest", "copy@latest"} {
		h.Push(bare)
		if ref != "" {
			setThroughRegistry(t, h.Client, ref, bare).Expect(200)
		}

		h.gc()
		h.Get(bare.Path()).Expect(200, "monday's work", "tuesday's work")
		for _, path := range append(firstParts, secondParts...) {
			h.Get(path).Expect(200)
		}
	}
}

func TestTaggingAnEarlierPushKeepsSnapshotsPushedSince(t *testing.T) {
	h := start(t, storage.Options{})
	bare := environment("tree")
	lead, mate := h.user("lead", "writer"), h.user("mate", "writer")
	lead.Push(bare)

	h.Client = mate
	listing, _ := withSnapshot(h, bare, "mate's work")
	mate.Push(listing, "dev")

	lead.Tag("dev@also", bare).Expect(200)
	lead.Get(bare.Path()).Expect(200, "mate's work")
}

func TestSnapshotsOfAnotherBaseAreNotCarriedOver(t *testing.T) {
	h := start(t, storage.Options{})
	listing, _ := withSnapshot(h, originals("id", "tree"), "work")
	h.Push(listing, "dev")

	rebuilt := originals("id", "rebuilt tree")
	h.Push(rebuilt)
	h.Pull("dev", rebuilt)
}

func TestANameInPlaceOfAKeyIsNotFound(t *testing.T) {
	h := start(t, storage.Options{})
	paths := []string{
		"/metadata/dev", "/metadata/dev@v1", "/metadata/team/dev", "/metadata/0123456789ab",
		"/blobs/Metadata/dev", "/layers/dev", "/objects/dev", "/deltas/dev/none",
	}

	expect := func(c hubtest.Client, status int) {
		t.Helper()
		for _, path := range paths {
			c.Get(path).Expect(status)
			c.Do("HEAD", path, nil).Expect(status)
		}
	}

	expect(h.Client, 404)
	expect(h.user("lead", "reader"), 404)
	expect(h.Client, 401)
}

package store

import (
	"os"

	"karapace.org/karapace/store/durable"
)

// Nothing in format v2 refers to a snapshot, so the loss of its layer file would go
// unnoticed, and GC would then take its tar: perhaps the only copy of that work. So
// each snapshot has a mark: an empty file named after its tar, made after the layer and
// removed before it. The layer follows from the tar and the environment, so it can be written again.

const snapshotMarksDir = "receipts"

func (s *Store) snapshotMarkPath(id EnvID, tar Digest) string {
	return s.envPath(id) + "/" + snapshotMarksDir + "/" + tar.String()
}

// markSnapshot is best effort: a snapshot is whole without its mark.
func (s *Store) markSnapshot(env Metadata, snapshot Snapshot) {
	tar := snapshot.Layer.TarHash
	if snapshot.Key != NewSnapshot(env, tar).Key() {
		return // It could not be written again under that key.
	}
	if durable.MkdirAll(s.envPath(env.ID)+"/"+snapshotMarksDir, privateDir) == nil {
		_ = os.WriteFile(s.snapshotMarkPath(env.ID, tar), nil, privateFile)
	}
}

func (s *Store) markedTars(id EnvID) []Digest {
	tars, _ := keysIn[Digest](s, envDir+"/"+id.String()+"/"+snapshotMarksDir)
	return tars
}

// markedSnapshots returns the Snapshot layers that an environment should have.
func (s *Store) markedSnapshots(env Metadata) (layers []Layer) {
	for _, tar := range s.markedTars(env.ID) {
		layers = append(layers, NewSnapshot(env, tar))
	}
	return layers
}

// RewriteSnapshots writes an environment's lost or damaged Snapshot layers again, where their tars are there.
func (s *Session) RewriteSnapshots(env Metadata) {
	s.store.records.Lock()
	defer s.store.records.Unlock()

	for _, layer := range s.store.markedSnapshots(env) {
		_, _ = s.PutLayer(layer) // The next Verify reports what is still wrong.
	}
}

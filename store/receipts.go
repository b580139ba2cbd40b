package store

import (
	"os"

	"karapace.org/karapace/store/durable"
)

// Nothing in format v2 refers to a snapshot, so the loss of its layer file would go
// unnoticed, and GC would then take its tar: perhaps the only copy of that work. A
// receipt is an empty file, env/<id>/receipts/<tar>, made after the layer and removed
// before it. The layer follows from the tar and the environment, so it can be written again.

func (s *Store) receiptsPath(id EnvID) string { return s.envPath(id) + "/receipts" }

// addReceipt is best effort: a snapshot is whole without one.
func (s *Store) addReceipt(env Metadata, snapshot Snapshot) {
	dir := s.receiptsPath(env.ID)
	if snapshot.Key == NewSnapshot(env, snapshot.Layer.TarHash).Key() && durable.MkdirAll(dir, privateDir) == nil {
		_ = os.WriteFile(dir+"/"+snapshot.Layer.TarHash.String(), nil, privateFile)
	}
}

func (s *Store) removeReceipt(id EnvID, tar Digest) error {
	return removeDurably(s.receiptsPath(id) + "/" + tar.String())
}

// receipted returns the Snapshot layers that an environment should have.
func (s *Store) receipted(env Metadata) (layers []Layer) {
	tars, _ := keysIn[Digest](s, envDir+"/"+env.ID.String()+"/receipts")
	for _, tar := range tars {
		layers = append(layers, NewSnapshot(env, tar))
	}
	return layers
}

// RewriteSnapshots writes an environment's lost or damaged Snapshot layers again, where their tars are there.
func (s *Session) RewriteSnapshots(env Metadata) {
	s.store.records.Lock()
	defer s.store.records.Unlock()
	for _, layer := range s.store.receipted(env) {
		_, _ = s.PutLayer(layer) // The next Verify reports what is still wrong.
	}
}

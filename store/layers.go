package store

// Layer reads a layer and pins it with its objects. It fails with a *Damage.
func (s *Session) Layer(key LayerKey) (Layer, error) {
	layer, _, err := s.LayerFile(key)
	return layer, err
}

// LayerFile is Layer, and also returns the file's bytes, which its key covers.
func (s *Session) LayerFile(key LayerKey) (Layer, []byte, error) {
	s.pin(Digest(key))
	s.mu.Lock()
	lent, isLent := s.lent[key]
	s.mu.Unlock()
	if isLent {
		return lent, lent.Encode(), nil
	}

	layer, data, err := s.store.readLayer(key)
	s.pin(layer.Objects()...)
	return layer, data, err
}

// Lend lets this session alone read a layer that is not stored, and returns its key.
func (s *Session) Lend(layer Layer) LayerKey {
	s.pin(layer.Objects()...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lent[layer.Key()] = layer
	return layer.Key()
}

func (s *Store) readLayer(key LayerKey) (Layer, []byte, error) {
	var layer Layer
	path := s.layerPath(key)
	data, err := readRecord(path)
	if err == nil {
		layer, err = ParseLayer(key, data)
	}
	if err != nil {
		return Layer{}, nil, &Damage{LayerFile, Digest(key), path, err}
	}
	return layer, data, nil
}

// PutLayer stores a layer whose objects are in the store.
func (s *Session) PutLayer(layer Layer) (LayerKey, error) {
	key := layer.Key()
	return key, s.PutLayerFile(key, layer.Encode())
}

// PutLayerFile stores a layer as a remote holds it. Its objects must be in the store.
func (s *Session) PutLayerFile(key LayerKey, data []byte) error {
	layer, err := ParseLayer(key, data)
	if err != nil {
		return err
	}
	if err := s.requireObjects(layer.Objects()...); err != nil {
		return err
	}
	if _, err := s.Layer(key); err == nil {
		return nil
	}
	return s.store.writeFile(s.store.layerPath(key), data)
}

func (s *Session) requireObjects(digests ...Digest) error {
	for _, digest := range digests {
		object, err := s.OpenObject(digest)
		if err != nil {
			return err
		}
		_ = object.Close()
	}
	return nil
}

// Tars returns the tar objects that make up an environment's file system, lowest first.
func (s *Session) Tars(env Metadata) ([]Digest, error) {
	var tars []Digest
	for _, key := range env.TreeLayers() {
		layer, err := s.Layer(key)
		if err != nil {
			return nil, err
		}
		if !layer.TarHash.IsZero() {
			tars = append(tars, layer.TarHash)
		}
	}
	return tars, nil
}

// mayLackPolicy reports whether a missing policy layer is to be expected: the
// original pushes and pulls an environment without it.
func (s *Store) mayLackPolicy(env Metadata) bool {
	manifest, err := s.readManifest(env)
	return err == nil && !manifest.Checkable() && env.MadeByOriginal()
}

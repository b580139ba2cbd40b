package maven

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/storage"
)

// fetch returns the copy of an upstream's file.
func (s *Server) fetch(ctx context.Context, at location) (file, error) {
	stored, err := s.Mirror.Get(ctx, mirror.Item{
		Repo: at.repo().Name, Name: at.entry(), Path: at.path(), Changes: at.changes(),
		Keep: func(ctx context.Context, body io.Reader) (mirror.Copy, error) { return s.keep(ctx, at, body) },
	})
	if err != nil {
		return file{}, err
	}
	found := file{blob: stored.Blobs[0], modified: stored.Fetched}
	return found, json.Unmarshal(stored.Facts, &found.sums)
}

// keep checks metadata by parsing it, since it can change between two requests,
// and other files against the upstream's SHA-1, if it has one.
func (s *Server) keep(ctx context.Context, at location, body io.Reader) (mirror.Copy, error) {
	if at.isMetadata() {
		data, err := io.ReadAll(io.LimitReader(body, maxXML))
		if err == nil {
			_, err = parseXML[metadata](data)
		}
		if err != nil {
			return mirror.Copy{}, fmt.Errorf("its answer is not Maven metadata in at most %d MiB: %w", maxXML>>20, err)
		}
		body = bytes.NewReader(data)
	}
	blob, received, err := s.receive(ctx, body, func(received sums) error {
		if at.isMetadata() {
			return nil
		}
		stated, err := s.Mirror.Read(ctx, at.path()+".sha1", maxChecksumFile)
		if err == nil && stated != nil && !received.agrees("sha1", stated) {
			return errors.New("its file does not match its own .sha1")
		}
		return err
	})
	return mirror.Copy{Blobs: []storage.Blob{blob}, Facts: storage.Encode(received)}, err
}

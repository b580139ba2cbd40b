// Package summary describes environments for people: their tags, sizes, history and packages.
package summary

import (
	"context"
	"slices"
	"time"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Source reads from a store. Its caller checks the right to read each repository.
type Source struct{ Store *storage.Store }

// TagInfo is what a page shows of a tag.
type TagInfo struct {
	Tag string
	// Previous is what the tag pointed at before, or zero.
	EnvID, Previous store.EnvID
	// Value is the tag's entry as it was pushed, with any signature.
	Value wire.Entry
	// PushedAt is by the hub's clock. Pusher is empty if nobody is known.
	PushedAt time.Time
	Pusher   string

	// Size is that of the plain objects. DownloadSize is what a first pull moves, and is known once
	// the version is packed. UpdateSize is the most that a pull moves for somebody who has the tag's
	// previous value. Each is 0 where it is not known.
	Size, DownloadSize, UpdateSize int64
}

// Move is one change of a tag.
type Move struct {
	Tag    string
	At     time.Time
	Pusher string
	// From is zero for a new tag. To and Value are zero for a deleted one.
	From, To store.EnvID
	Value    wire.Entry
}

// Tags describes a repository's tags, the last pushed first.
func (s Source) Tags(ctx context.Context, name string) ([]TagInfo, error) {
	catalog, err := holdings.ReadCatalog(ctx, s.Store.Reader, holdings.Repo(name))
	if err != nil {
		return nil, err
	}

	var tags []TagInfo
	for _, entry := range catalog {
		if entry.Life != storage.Tag {
			continue
		}

		info, err := s.describeTag(ctx, catalog, entry)
		if err != nil {
			return nil, err
		}
		tags = append(tags, info)
	}

	slices.SortFunc(tags, func(a, b TagInfo) int { return b.PushedAt.Compare(a.PushedAt) })
	return tags, nil
}

func (s Source) describeTag(ctx context.Context, c holdings.Catalog, tag storage.Entry) (TagInfo, error) {
	value, err := storage.Decode[wire.Entry](tag)
	if err != nil {
		return TagInfo{}, err
	}
	info := TagInfo{Tag: tag.TagName(), EnvID: value.EnvID, Value: value, PushedAt: tag.Updated}

	events, err := s.Store.TagHistory(ctx, tag.Repo, info.Tag, 1)
	if err != nil {
		return info, err
	}

	var latest storage.TagEvent
	if len(events) > 0 {
		latest = events[0]
		info.PushedAt, info.Pusher = latest.At, latest.Actor
		info.Previous = store.EnvID(holdings.KeyIn(latest.From))
	}

	objects := c.ObjectsOf(c[tag.Target()])
	blobs, complete := holdings.ContentOf(objects)
	if !complete {
		return info, nil
	}

	info.Size = storage.TotalSize(blobs)
	if previous, found := c[latest.From]; found {
		info.UpdateSize = updateSize(objects, c.ObjectsOf(previous))
	}

	info.DownloadSize, err = s.downloadSize(ctx, blobs)
	return info, err
}

// updateSize counts a new object as the delta that was pushed, if that starts from an old one, and else in full.
func updateSize(objects, old []holdings.Holding) (size int64) {
	had := map[store.Digest]bool{}
	for _, object := range old {
		had[holdings.KeyIn(object.Name)] = true
	}

	for _, object := range objects {
		switch {
		case had[holdings.KeyIn(object.Name)]:
		case had[object.DeltaBase]:
			size += object.DeltaSize
		default:
			size += object.Blobs[0].Size
		}
	}
	return size
}

func (s Source) downloadSize(ctx context.Context, blobs []storage.Blob) (size int64, err error) {
	for _, blob := range blobs {
		if blob.Size < storage.MinPackSize {
			size += blob.Size
			continue
		}

		pack, isPacked, err := s.Store.PackOf(ctx, blob.Digest)
		if err != nil || !isPacked || pack.IsDelta() {
			return 0, err
		}
		size += pack.Stream.Size
	}
	return size, nil
}

// History returns the latest changes to a tag, newest first. The empty tag stands for
// all of the repository's.
func (s Source) History(ctx context.Context, name, tag string, limit int) ([]Move, error) {
	events, err := s.Store.TagHistory(ctx, holdings.Repo(name), tag, limit)
	if err != nil {
		return nil, err
	}

	moves := make([]Move, len(events))
	for i, event := range events {
		moves[i] = Move{
			Tag: event.Tag, At: event.At, Pusher: event.Actor,
			From: store.EnvID(holdings.KeyIn(event.From)), To: store.EnvID(holdings.KeyIn(event.To)),
		}
		if event.To == "" {
			continue
		}

		moves[i].Value, err = storage.Decode[wire.Entry](storage.Entry{Repo: event.Repo, Document: event.Document})
		if err != nil {
			return nil, err
		}
	}
	return moves, nil
}

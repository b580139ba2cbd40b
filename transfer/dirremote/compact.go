package dirremote

import (
	"context"
	"encoding/json"
	"errors"
	"hash"
	"os"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer/wire"
)

const (
	// defaultPartSize is well within FAT32's limit of 4 GiB, and the 2 GiB of older shares.
	defaultPartSize = 1 << 30
	minPartSize     = 64 << 10
)

// settings is karapace.json.
type settings struct {
	wire.Announcement
	// PartSize, if set, is the size of the largest part of a stream.
	PartSize int64 `json:"part_size,omitempty"`
}

func (r *remote) readSettings() (settings, error) {
	data, err := r.readJSON(wire.AnnouncementFile, 64<<10)
	if errors.Is(err, store.ErrNotFound) {
		return settings{}, nil
	}
	if err != nil {
		return settings{}, err
	}

	var found settings
	text, err := textfile.Decode(data)
	if err == nil {
		err = json.Unmarshal(text, &found)
	}
	if err != nil {
		return settings{}, store.Errorf(store.ErrIntegrity, "%s is not valid: %v; mend it, or delete it and "+
			"run `karapacectl remote compact` if the directory was compact", r.path(wire.AnnouncementFile), err)
	}
	return found, nil
}

func (r *remote) IsCompact(context.Context) (bool, error) {
	found, err := r.readSettings()
	return found.Has(wire.Compact), err
}

func (r *remote) MarkCompact(ctx context.Context) error {
	return r.rewrite(ctx, wire.AnnouncementFile, func() ([]byte, error) {
		found, err := r.readSettings()
		if err != nil {
			return nil, err
		}

		found.Protocol = 1
		for _, extension := range []wire.Extension{wire.DeltaFiles, wire.Compact} {
			if !found.Has(extension) {
				found.Extensions = append(found.Extensions, extension)
			}
		}
		return json.Marshal(found)
	})
}

func (r *remote) PartSize(context.Context) (int64, error) {
	found, err := r.readSettings()
	if found.PartSize == 0 {
		return defaultPartSize, err
	}
	return max(found.PartSize, minPartSize), err
}

func (r *remote) DeletePlain(ctx context.Context, object store.Digest) error {
	return r.WithLock(ctx, func(ctx context.Context) error {
		return r.removeLocked(ctx, wire.Blob{Kind: wire.Object, Key: object}.Path())
	})
}

// partWriter cuts a stream into staged files of one size.
type partWriter struct {
	remote   *remote
	partSize int64
	hasher   hash.Hash
	written  int64

	current *durable.File
	staged  []string
}

func newPartWriter(r *remote, partSize int64) *partWriter {
	return &partWriter{remote: r, partSize: partSize, hasher: store.NewHasher()}
}

func (p *partWriter) Write(data []byte) (done int, err error) {
	for done < len(data) {
		if p.current == nil {
			if err := p.startPart(); err != nil {
				return done, err
			}
		}

		room := p.partSize - p.written%p.partSize
		piece := data[done:][:min(room, int64(len(data)-done))]
		if _, err := p.current.Write(piece); err != nil {
			return done, err
		}
		p.hasher.Write(piece)
		p.written += int64(len(piece))
		done += len(piece)

		if int64(len(piece)) == room {
			if err := p.endPart(); err != nil {
				return done, err
			}
		}
	}
	return done, nil
}

func (p *partWriter) startPart() (err error) {
	if len(p.staged) == wire.MaxStreamParts {
		return store.Errorf(store.ErrInvalid, "a stream would have over %d parts; raise part_size in %s",
			wire.MaxStreamParts, p.remote.path(wire.AnnouncementFile))
	}

	p.current, err = durable.Create(p.remote.path(tempDir), p.remote.fileMode())
	return err
}

func (p *partWriter) endPart() error {
	staged, err := finishStaging(p.current)
	p.staged = append(p.staged, staged)
	if err == nil {
		p.current = nil
	}
	return err
}

// finish syncs the last part, and describes the stream.
func (p *partWriter) finish(base wire.Base) (wire.DeltaStream, error) {
	if p.current != nil {
		if err := p.endPart(); err != nil {
			return wire.DeltaStream{}, err
		}
	}
	return wire.DeltaStream{Base: base, Size: p.written, File: store.Digest(p.hasher.Sum(nil)), PartSize: p.partSize}, nil
}

// discard removes the parts that were not moved into place.
func (p *partWriter) discard() {
	if p.current != nil {
		p.current.Discard()
	}
	for _, staged := range p.staged {
		_ = os.Remove(staged)
	}
}

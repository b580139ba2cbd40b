package dirremote

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func (r *remote) GetDelta(_ context.Context, target store.Digest, base wire.Base, offset int64, _ string) (*transfer.Download, error) {
	return r.download(wire.DeltaPath(target, base), offset)
}

func (r *remote) DeltaIndex(_ context.Context, target store.Digest) (wire.DeltaIndex, error) {
	data, err := r.read(wire.DeltaIndexPath(target), store.MaxRecordSize)
	if err != nil {
		return wire.DeltaIndex{}, err
	}
	return wire.ParseDeltaIndex(data)
}

func (r *remote) OpenObject(digest store.Digest) (*os.File, error) {
	file, _, err := r.open(wire.Blob{Kind: wire.Object, Key: digest}.Path())
	return file, err
}

func (r *remote) PutDelta(ctx context.Context, target store.Digest, size int64, base wire.Base, write func(io.Writer) error) error {
	streamSize, err := r.write(wire.DeltaPath(target, base), write)
	if err != nil {
		return err
	}
	return r.rewrite(ctx, wire.DeltaIndexPath(target), func() ([]byte, error) {
		index, _ := r.DeltaIndex(ctx, target) // A missing or damaged index starts afresh.
		others := slices.DeleteFunc(index.Streams, func(s wire.DeltaStream) bool { return s.Base == base })
		return json.Marshal(wire.DeltaIndex{Size: size, Streams: append(others, wire.DeltaStream{Base: base, Size: streamSize})})
	})
}

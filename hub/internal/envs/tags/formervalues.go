package tags

import (
	"context"
	"slices"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/transfer/wire"
)

// A client of protocol version 1 sets one tag by uploading the whole registry as it
// read it. If that holds a former value of another tag, the client is stale, whatever
// its clock says. So the hub keeps fingerprints of each tag's former values.
const (
	formerPrefix = "past/"
	maxFormer    = 256
)

// fingerprint leaves the signature out, since older clients drop it.
func fingerprint(value wire.Entry) string {
	value.Signature = ""
	return front.ETag(storage.Encode(value))
}

func formerValues(ctx context.Context, r storage.Reader, ref wire.Ref) (fingerprints []string, err error) {
	fingerprints, _, err = storage.Load[[]string](ctx, r, holdings.Repo(ref.Name), formerPrefix+ref.Tag)
	return fingerprints, err
}

func isFormerValue(ctx context.Context, r storage.Reader, ref wire.Ref, value wire.Entry) (bool, error) {
	fingerprints, err := formerValues(ctx, r, ref)
	return slices.Contains(fingerprints, fingerprint(value)), err
}

// rememberValue comes before a tag is moved or deleted.
func rememberValue(ctx context.Context, tx *storage.Tx, ref wire.Ref) error {
	repo := holdings.Repo(ref.Name)
	value, found, err := storage.Load[wire.Entry](ctx, tx.Reader, repo, storage.TagPrefix+ref.Tag)
	if !found {
		return err
	}

	fingerprints, err := formerValues(ctx, tx.Reader, ref)
	if err != nil {
		return err
	}
	fingerprints = append(fingerprints, fingerprint(value))
	fingerprints = fingerprints[max(0, len(fingerprints)-maxFormer):]

	// As a part that nothing needs, the list goes a grace period after the tag last moved.
	list := storage.Entry{Name: formerPrefix + ref.Tag, Life: storage.Part, Document: storage.Encode(fingerprints)}
	return tx.Put(ctx, repo, list)
}

package transfer

import (
	"context"
	"errors"
	"slices"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/wire"
)

// Tags returns all the remote's tags, as they are: no signature is checked.
func (c *Client) Tags(ctx context.Context) (wire.Registry, error) {
	return RetryPatiently(ctx, func() (wire.Registry, error) { return c.remote.Tags(ctx) })
}

// readTag returns one tag as it is, or a store.ErrNotFound.
func (c *Client) readTag(ctx context.Context, ref wire.Ref) (wire.Entry, error) {
	if reader, ok := c.remote.(TagReader); ok {
		return RetryPatiently(ctx, func() (wire.Entry, error) { return reader.Tag(ctx, ref) })
	}

	registry, err := c.Tags(ctx)
	if err != nil {
		return wire.Entry{}, err
	}

	entry, found := registry.Lookup(ref)
	if !found {
		return wire.Entry{}, store.ErrNotFound
	}
	return entry, nil
}

// signatureOf returns an entry's signature, or "". If an older client has dropped
// it from a directory's registry, the second copy is still there.
func (c *Client) signatureOf(ctx context.Context, ref wire.Ref, entry wire.Entry) (wire.Signature, error) {
	if entry.Signature != "" {
		return entry.Signature, nil
	}

	data, err := c.readFile(ctx, wire.SignaturePath(ref, entry), wire.MaxEntrySize)
	if errors.Is(err, store.ErrNotFound) {
		return "", nil
	}
	return wire.Signature(data), err
}

// RemoveTag deletes a tag, and leaves the environment on the remote.
func (c *Client) RemoveTag(ctx context.Context, ref wire.Ref) error {
	remover, ok := c.remote.(TagRemover)
	if !ok {
		return store.Errorf(store.ErrInvalid, "%s cannot delete tags; ask whoever runs it", c.Name())
	}

	if _, err := c.readTag(ctx, ref); err != nil {
		return c.explainAbsence(Reference{Ref: ref}, err)
	}
	return retry(ctx, func() error { return remover.RemoveTag(ctx, ref) })
}

// TagHistory returns the changes to one tag, or to all if ref is zero, newest first.
// For a remote that keeps none the error is an errors.ErrUnsupported.
func (c *Client) TagHistory(ctx context.Context, ref wire.Ref) (wire.History, error) {
	history, err := wire.History{}, errors.ErrUnsupported

	switch remote := c.remote.(type) {
	case ability.HistoryReader:
		history, err = RetryPatiently(ctx, func() (wire.History, error) { return remote.TagHistory(ctx, ref) })
	case FileSource:
		history, err = c.readHistoryFile(ctx, ref)
	}

	if errors.Is(err, errors.ErrUnsupported) {
		return wire.History{}, store.Errorf(errors.ErrUnsupported,
			"%s keeps no history of its tags; a directory does, and a hub that is newer than 0.1.0", c.Name())
	}
	return history, err
}

func (c *Client) readHistoryFile(ctx context.Context, ref wire.Ref) (wire.History, error) {
	data, err := c.readFile(ctx, wire.HistoryFile, wire.MaxHistorySize)
	if errors.Is(err, store.ErrNotFound) {
		return wire.History{}, nil
	}
	if err != nil {
		return wire.History{}, err
	}

	history, err := wire.ParseHistory(data)
	if err != nil {
		return wire.History{}, store.Errorf(store.ErrIntegrity,
			"%s/%s: %w; the next push sets it aside and starts a new one", c.Name(), wire.HistoryFile, err)
	}

	if ref != (wire.Ref{}) {
		ofAnother := func(event wire.TagEvent) bool { return event.Tag != ref.String() }
		history.Events = slices.DeleteFunc(history.Events, ofAnother)
	}
	return history, nil
}

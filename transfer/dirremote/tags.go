package dirremote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/user"
	"strconv"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Tags needs no lock.
func (r *remote) Tags(context.Context) (wire.Registry, error) {
	// The history is written only after the registry. It is looked for first,
	// or another machine's first tag could come between the two.
	hadTags := r.has(wire.HistoryFile)
	registry, err := r.readRegistry()

	switch {
	case errors.Is(err, store.ErrNotFound) && hadTags:
		// Taken for empty, it would be written again with one tag, and a prune would then delete the rest.
		return wire.Registry{}, store.Errorf(store.ErrIntegrity,
			"%s is missing, but the remote has had tags; restore it from a backup, or move %s, "+
				"which lists them, out of the way and push them again", r.path(wire.RegistryFile), wire.HistoryFile)
	case errors.Is(err, store.ErrNotFound):
		return wire.Registry{}, nil
	case errors.Is(err, store.ErrIntegrity):
		return wire.Registry{}, fmt.Errorf("%s: %w; mend it, or restore it from a backup",
			r.path(wire.RegistryFile), err)
	}
	return registry, err
}

func (r *remote) readRegistry() (wire.Registry, error) {
	data, err := r.readJSON(wire.RegistryFile, wire.MaxRegistrySize)
	if err != nil {
		return wire.Registry{}, err
	}
	return wire.ParseRegistry(data)
}

func (r *remote) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	return r.changeTag(ctx, ref, entry, func(wire.Entry) bool { return true })
}

func (r *remote) SwapTag(ctx context.Context, ref wire.Ref, expected store.EnvID, entry wire.Entry) error {
	return r.changeTag(ctx, ref, entry, func(old wire.Entry) bool {
		return old.EnvID == expected || old.EnvID == entry.EnvID
	})
}

func (r *remote) RemoveTag(ctx context.Context, ref wire.Ref) error {
	return r.SetTag(ctx, ref, wire.Entry{})
}

// changeTag gives a tag a new entry, or deletes it if that is zero, provided that its old entry is acceptable.
func (r *remote) changeTag(ctx context.Context, ref wire.Ref, entry wire.Entry, accept func(wire.Entry) bool) error {
	return r.WithLock(ctx, func(ctx context.Context) error {
		registry, err := r.Tags(ctx)
		if err != nil {
			return err
		}

		old, _ := registry.Lookup(ref)
		if !accept(old) {
			return store.Errorf(transfer.ErrTagMoved, "somebody has changed %s on %s meanwhile", ref, r.root)
		}

		if entry.Signature != "" {
			if err := r.replaceLocked(ctx, wire.SignaturePath(ref, entry), []byte(entry.Signature)); err != nil {
				return err
			}
		}

		if entry.EnvID.IsZero() {
			registry.Delete(ref)
		} else {
			registry.Set(ref, entry)
		}
		if err := r.replaceLocked(ctx, wire.RegistryFile, registry.Encode()); err != nil {
			return err
		}

		r.tidyAfter(ctx, ref, old, entry)
		return nil
	})
}

// tidyAfter follows a change of a tag. That change stands, so a failure here is only logged.
func (r *remote) tidyAfter(ctx context.Context, ref wire.Ref, old, entry wire.Entry) {
	var err error
	if !old.EnvID.IsZero() && !old.SamePush(entry) {
		err = r.removeLocked(ctx, wire.SignaturePath(ref, old))
	}

	if old.EnvID != entry.EnvID {
		event := wire.TagEvent{
			Tag: ref.String(), EnvID: entry.EnvID, Previous: old.EnvID, By: whoAmI(), At: store.TimestampOf(time.Now()),
		}
		err = errors.Join(err, r.addToHistory(ctx, event))
	}

	if err != nil {
		slog.Warn("a tag was changed, but not noted in the directory's history", "remote", r.Name(), "error", err)
	}
}

func (r *remote) addToHistory(ctx context.Context, event wire.TagEvent) error {
	var history wire.History

	data, err := r.readJSON(wire.HistoryFile, wire.MaxHistorySize)
	if err == nil {
		if history, err = wire.ParseHistory(data); err != nil {
			err = r.replaceLocked(ctx, wire.HistoryFile+".damaged", data)
		}
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}

	older := history.Events[:min(len(history.Events), wire.MaxHistoryEvents-1)]
	data, err = json.Marshal(wire.History{Events: append([]wire.TagEvent{event}, older...)})
	if err != nil {
		return err
	}
	return r.replaceLocked(ctx, wire.HistoryFile, data)
}

// whoAmI returns USER@HOST. A directory has no accounts, so this is only what the pusher's machine says.
func whoAmI() string {
	name := strconv.Itoa(os.Getuid())
	if account, err := user.Current(); err == nil {
		name = account.Username
	}

	host, _ := os.Hostname()
	return name + "@" + host
}

package httpremote

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// registryPath is where a v1 server has the one document with all its tags.
const registryPath = "registry"

func (p *plain) Tags(ctx context.Context) (wire.Registry, error) {
	registry, err := p.readRegistry(ctx, registryPath)
	if err == nil && registry.Entries == nil {
		// It may be the original server's data directory, behind a static web server.
		return p.readRegistry(ctx, wire.RegistryFile)
	}
	return registry, err
}

// readRegistry returns nil Entries if there is no such document.
func (p *plain) readRegistry(ctx context.Context, path string) (wire.Registry, error) {
	data, err := p.readDocument(ctx, path, wire.MaxRegistrySize)
	if errors.Is(err, store.ErrNotFound) {
		return wire.Registry{}, nil
	}
	if err != nil {
		return wire.Registry{}, err
	}

	registry, err := wire.ParseRegistry(data)
	if err != nil {
		return registry, fmt.Errorf("%s: %w; check the URL, or have its registry mended", p.Name(), err)
	}
	return registry, nil
}

func (p *plain) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	set := func(registry *wire.Registry) { registry.Set(ref, entry) }
	isSet := func(registry wire.Registry) bool {
		// A later push of the same tag by someone else stands.
		current, found := registry.Lookup(ref)
		return found && (current.EnvID == entry.EnvID || current.PushedAt.Time().After(entry.PushedAt.Time()))
	}
	return p.changeTags(ctx, set, isSet)
}

func (p *plain) RemoveTag(ctx context.Context, ref wire.Ref) error {
	remove := func(registry *wire.Registry) { registry.Delete(ref) }
	isRemoved := func(registry wire.Registry) bool {
		_, found := registry.Lookup(ref)
		return !found
	}
	return p.changeTags(ctx, remove, isRemoved)
}

const (
	// confirmations is how many reads in a row must show a change before it counts as made.
	confirmations = 3
	maxReads      = 200
)

// changeTags works without a conditional write. It writes, and then reads back
// until the change has held for a while. Each write also puts back any tag that
// an earlier read showed and that another client's stale write has since dropped.
func (p *plain) changeTags(ctx context.Context, change func(*wire.Registry), holds func(wire.Registry) bool) error {
	seen := wire.Registry{Entries: map[string]wire.Entry{}}
	confirmed := 0

	for reads := range maxReads {
		began := time.Now()
		current, err := p.Tags(ctx)
		if err != nil {
			return err
		}
		maps.Copy(seen.Entries, current.Entries)

		if reads > 0 && holds(current) {
			confirmed++
		} else {
			confirmed = 0
			change(&seen)
			err = p.write(ctx, p.jsonRequest(http.MethodPut, registryPath, seen.Encode()))
		}
		if err != nil || confirmed == confirmations {
			return err
		}

		// Long enough for a rival's read and write, which take about as long as ours.
		pause := 25*time.Millisecond + 2*time.Since(began)
		select {
		case <-time.After(pause + rand.N(pause)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fmt.Errorf("other clients keep overwriting the registry of %s; try again, or use a hub", p.Name())
}

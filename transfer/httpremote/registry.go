package httpremote

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func (p *plain) Tags(ctx context.Context) (wire.Registry, error) {
	registry, err := p.registry(ctx, "registry")
	if err == nil && registry.Entries == nil {
		// The original server's data directory, behind a static web server.
		return p.registry(ctx, wire.RegistryFile)
	}
	return registry, err
}

func (p *plain) registry(ctx context.Context, path string) (wire.Registry, error) {
	data, err := p.document(ctx, path, wire.MaxRegistrySize)
	if errors.Is(err, store.ErrNotFound) {
		return wire.Registry{}, nil
	}
	if err != nil {
		return wire.Registry{}, err
	}
	registry, err := wire.ParseRegistry(data)
	if err != nil {
		return registry, fmt.Errorf("%s: %w; check the URL, or have its registry mended", p.URL, err)
	}
	return registry, nil
}

func (p *plain) SetTag(ctx context.Context, ref wire.Ref, entry wire.Entry) error {
	return p.changeTags(ctx, func(registry *wire.Registry) { registry.Set(ref, entry) }, func(registry wire.Registry) bool {
		// A later push of the same tag by someone else stands.
		current, found := registry.Lookup(ref)
		return found && (current.EnvID == entry.EnvID || current.PushedAt.Time().After(entry.PushedAt.Time()))
	})
}

func (p *plain) RemoveTag(ctx context.Context, ref wire.Ref) error {
	return p.changeTags(ctx, func(registry *wire.Registry) { registry.Delete(ref) },
		func(registry wire.Registry) bool { _, found := registry.Lookup(ref); return !found })
}

// changeTags works without a conditional write. It writes, and then reads back
// until the change has held for a while. Each write also puts back any tag that
// an earlier read showed and that another client's stale write has since dropped.
func (p *plain) changeTags(ctx context.Context, change func(*wire.Registry), holds func(wire.Registry) bool) error {
	const quietReads, maxReads = 3, 200
	seen := wire.Registry{Entries: map[string]wire.Entry{}}
	for reads, quiet := 0, 0; reads < maxReads; reads++ {
		began := time.Now()
		current, err := p.Tags(ctx)
		if err != nil {
			return err
		}
		maps.Copy(seen.Entries, current.Entries)
		if reads > 0 && holds(current) {
			if quiet++; quiet == quietReads {
				return nil
			}
		} else {
			quiet = 0
			change(&seen)
			if err := p.putJSON(ctx, "registry", seen.Encode()); err != nil {
				return err
			}
		}
		// Long enough for a rival's read and write, which take about as long as ours.
		pause := 25*time.Millisecond + 2*time.Since(began)
		select {
		case <-time.After(pause + rand.N(pause)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fmt.Errorf("other clients keep overwriting the registry of %s; try again, or use a hub", p.URL)
}

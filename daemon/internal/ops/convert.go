package ops

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

func envID(id store.EnvID) dbusapi.EnvID { return dbusapi.EnvID(id.String()) }

// key gives "" for a zero key, as the store format does.
func key[K ~[32]byte](k K) dbusapi.Key {
	if store.Digest(k).IsZero() {
		return ""
	}
	return dbusapi.Key(store.Digest(k).String())
}

func convertAll[A, B any](items []A, convert func(A) B) []B {
	out := make([]B, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

func describe(listing store.Listing, env store.Metadata) dbusapi.Environment {
	out := dbusapi.Environment{
		EnvID:            envID(env.ID),
		ShortID:          env.ShortID,
		State:            dbusapi.State(env.State),
		ManifestHash:     key(env.ManifestHash),
		BaseLayer:        key(env.BaseLayer),
		DependencyLayers: convertAll(env.DependencyLayers, key),
		CreatedAt:        string(env.CreatedAt),
		UpdatedAt:        string(env.UpdatedAt),
		RefCount:         env.RefCount,
		Checksum:         key(env.Checksum),
	}
	if !env.PolicyLayer.IsZero() {
		out.PolicyLayer = new(key(env.PolicyLayer))
	}
	for _, name := range listing.Names(env) {
		if name == env.Name {
			out.Name = new(string(name))
		} else {
			out.Aliases = append(out.Aliases, string(name))
		}
	}
	return out
}

func outcome(summary string, notes ...string) dbusapi.Outcome {
	return dbusapi.Outcome{Summary: printable.String(summary), Notes: convertAll(notes, printable.String)}
}

func size(bytes int64) string { return humanize.Bytes(uint64(bytes)) }

// count writes "1 layer" or "2 layers".
func count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%s %ss", humanize.Comma(int64(n)), noun)
}

func leftOut(report layertar.Report) []string {
	if omitted := report.Omitted(); omitted != "" {
		return []string{"left out: " + omitted}
	}
	return nil
}

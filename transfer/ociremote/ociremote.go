// Package ociremote keeps environments in one repository of any OCI registry.
//
// A registry names blobs by their SHA-256 and finds them only through manifests, while
// we name them by their BLAKE3. So each manifest says which of our blobs each of the
// registry's is (artifact.go), and a connection remembers what it has read (catalog.go).
// An environment's manifest lists all its blobs, so a registry's GC keeps them and a
// tool such as skopeo can copy it. tagnames.go has the tags that lead to manifests.
//
// docs/reference/registry-format.md describes the layout, and internal/distribution
// speaks the protocol.
package ociremote

import (
	"context"
	"sync/atomic"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/ociremote/internal/distribution"
	"karapace.org/karapace/transfer/wire"
)

// lookupsAtOnce is how many tags are asked about side by side.
const lookupsAtOnce = 8

// Dialer returns the way to the repository at oci://HOST/REPOSITORY. With
// useLogins, an endpoint without credentials takes those of docker or podman.
func Dialer(endpoint httpremote.Endpoint, useLogins bool) transfer.Dialer {
	return func(ctx context.Context, link *transfer.Link) (transfer.Remote, error) {
		repository, err := distribution.Open(ctx, transport.Server(endpoint), link, useLogins)
		if err != nil {
			return nil, err
		}
		return &remote{repository: repository, catalog: newCatalog()}, nil
	}
}

type remote struct {
	repository *distribution.Repository
	catalog    *catalog
	// acceptedForm is the form of manifest that the registry has taken, or nil before the first.
	acceptedForm atomic.Pointer[form]
	// prunable is what the last Inventory found.
	prunable atomic.Pointer[prunable]
}

var (
	_ transfer.TagReader    = (*remote)(nil)
	_ transfer.TagRemover   = (*remote)(nil)
	_ transfer.DeltaSource  = (*remote)(nil)
	_ transfer.DeltaIndexer = (*remote)(nil)
	_ ability.DeltaAttacher = (*remote)(nil)
	_ transfer.PushChecker  = (*remote)(nil)
	_ transfer.Pruner       = (*remote)(nil)
	_ ability.Prober        = (*remote)(nil)
)

func (r *remote) Name() string { return r.repository.Name() }

func (r *remote) CheckLogin(ctx context.Context) error { return r.repository.CheckLogin(ctx) }

func (r *remote) CheckPush(ctx context.Context, _ wire.PushPlan) error {
	return r.repository.CheckWrite(ctx)
}

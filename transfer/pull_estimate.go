package transfer

import (
	"context"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/route"
)

// Estimate is what a pull would bring.
type Estimate struct {
	Resolution
	// Environment is the remote's record.
	Environment store.Metadata
	// DownloadBytes is the size of the deltas or compressed objects that the store lacks.
	DownloadBytes int64
	// Exact is false if the remote would not tell some size. DownloadBytes then counts the plain object, if it can.
	Exact bool
	// Unknown is set if it cannot, so that DownloadBytes is no bound.
	Unknown bool
	// Tars are those of the environment's tree, the lowest first.
	Tars []store.Digest
}

// Estimate tells what Pull would download. It reads only small records, and does not mind who holds the name.
func (c *Client) Estimate(
	ctx context.Context, session *store.Session, ref Reference, opts PullOptions,
) (Estimate, error) {
	resolution, err := c.Lookup(ctx, ref)
	if err != nil {
		return Estimate{}, err
	}
	if opts.Accept != nil {
		if err := opts.Accept(resolution); err != nil {
			return Estimate{}, err
		}
	}

	opts.DownloadOnly = true
	plan, err := c.planPull(ctx, session, ref, resolution, opts)
	if err != nil {
		return Estimate{}, err
	}

	bases := baseFinder{tars: tarsOf(plan.env, plan.layers)}
	bases.addLocalRelatives(session, plan.relatives)

	estimate := Estimate{Resolution: resolution, Environment: plan.env, Exact: true, Tars: bases.tars}
	for _, digest := range plan.objects {
		if _, present := session.ObjectSize(digest); present {
			continue
		}

		source, err := c.findObject(ctx, digest)
		if err != nil {
			return Estimate{}, c.adviseRepair(err)
		}

		routes := routeFinder{client: c, session: session, target: digest, source: source}
		routes.bases = bases.inStore(session, digest, source.size)
		size, err := routes.downloadSize(ctx)
		if err != nil {
			return Estimate{}, err
		}

		if size == 0 {
			size = source.size
			estimate.Exact, estimate.Unknown = false, estimate.Unknown || size == 0
		}
		estimate.DownloadBytes += size
	}
	return estimate, nil
}

// downloadSize returns the size of the first form of the object that a pull would get, or 0 if that is unknown.
func (f routeFinder) downloadSize(ctx context.Context) (int64, error) {
	if !f.hasStreams() {
		return f.source.size, nil
	}

	routes, err := f.fromStore(ctx)
	if err != nil && !isStreamFailure(err) {
		return 0, err
	}
	if compressed, err := f.client.routeFromNothing(ctx, f.target); err == nil {
		routes = append(routes, compressed)
	}

	for _, steps := range routes {
		if listed := steps.Bytes(); listed > 0 {
			return listed, nil
		}

		size, err := f.client.askStreamSize(ctx, steps[0])
		if !isStreamFailure(err) {
			return size, err
		}
	}
	return f.source.size, nil
}

// sizePatience is how long a hub is given to finish a stream that it makes on request.
const sizePatience = 20 * time.Second

// askStreamSize returns the size of a hub's stream without reading it, or 0 if the hub is still making it.
func (c *Client) askStreamSize(ctx context.Context, step route.Step) (int64, error) {
	deadline := time.Now().Add(sizePatience)

	for pause := 50 * time.Millisecond; ; pause *= 2 {
		download, err := RetryPatiently(ctx, func() (*Download, error) { return c.getStream(ctx, step, 0, "") })
		if err != nil {
			return 0, err
		}
		_ = download.Body.Close()

		if download.Size > 0 || time.Now().Add(pause).After(deadline) {
			return download.Size, nil
		}

		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

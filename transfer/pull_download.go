package transfer

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/internal/unpacker"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// downloader brings all of an environment's objects into the store, and has its tree unpacked as they arrive.
type downloader struct {
	client   *Client
	session  *store.Session
	plan     pullPlan
	meter    *meter
	bases    baseFinder
	tree     *unpacker.Tree
	progress Progress

	// sources has an entry for each object, which is filled in if the store lacks it.
	sources map[store.Digest]*remoteObject
	// room is what will be left of the disk's free space.
	room atomic.Int64
	// tarCopies is how many times a tar's bytes will take room: 2 when a whole tree is written too.
	tarCopies int64
}

func newDownloader(client *Client, session *store.Session, plan pullPlan, progress Progress) *downloader {
	d := &downloader{
		client:    client,
		session:   session,
		plan:      plan,
		meter:     newMeter(Downloading, progress),
		progress:  progress,
		bases:     baseFinder{tars: tarsOf(plan.env, plan.layers)},
		sources:   map[store.Digest]*remoteObject{},
		tarCopies: 1,
	}
	d.bases.addLocalRelatives(session, plan.relatives)

	for _, digest := range plan.objects {
		d.sources[digest] = &remoteObject{}
	}

	isUnpacked := func(env store.Metadata) bool {
		_, unpacked := session.Store().Tree(env)
		return unpacked
	}
	if plan.unpack && !isUnpacked(plan.env) && !slices.ContainsFunc(plan.relatives, isUnpacked) {
		d.tarCopies = 2
	}
	return d
}

func (d *downloader) run(ctx context.Context) (layertar.Report, error) {
	if err := d.findMissing(ctx); err != nil {
		return layertar.Report{}, err
	}
	if !d.plan.unpack {
		return layertar.Report{}, d.downloadAll(ctx)
	}

	// The store shares files with the version that is about to lose this name.
	env := d.plan.env
	env.Name = d.plan.claim.Name
	d.tree = unpacker.Start(ctx, d.session, env, d.bases.tars)
	defer d.tree.Close()

	if err := d.downloadAll(ctx); err != nil {
		return layertar.Report{}, err
	}

	report, err := d.tree.Finish(ctx, func(done, total int64) { d.progress(Unpacking, done, total) })
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w; the download is kept, and --no-unpack pulls it without a tree", err)
	}
	return report, err
}

// findMissing learns the sizes of what the store lacks, so that a lack of room shows at once.
func (d *downloader) findMissing(ctx context.Context) error {
	free, err := d.session.Store().FreeBytes()
	if err != nil {
		return err
	}
	d.room.Store(free)

	return forEach(ctx, parallelLookups, d.plan.objects, func(ctx context.Context, _ int, digest store.Digest) error {
		if _, present := d.session.ObjectSize(digest); present {
			return nil
		}
		return d.find(ctx, digest)
	})
}

func (d *downloader) find(ctx context.Context, digest store.Digest) error {
	found, err := d.client.findObject(ctx, digest)
	if err != nil {
		return d.client.adviseRepair(err)
	}

	d.sources[digest].onlyStreams = found.onlyStreams
	return d.reserve(digest, found.size)
}

// reserve notes an object's size when it first becomes known, and sets room aside for it.
func (d *downloader) reserve(digest store.Digest, size int64) error {
	source := d.sources[digest]
	if source.size > 0 || size <= 0 {
		return nil
	}
	source.size = size
	d.meter.expect(digest, size)

	needed := min(size, 1<<60)
	if slices.Contains(d.bases.tars, digest) {
		needed *= d.tarCopies
	}

	left := d.room.Add(d.session.PartialSize(digest) - needed)
	if left < 0 {
		return store.Errorf(syscall.ENOSPC,
			"the pull needs %s more than is free in %s; run `karapacectl gc` or make room, then pull again",
			humanize.Bytes(uint64(-left)), d.session.Store().Root())
	}
	return nil
}

func (d *downloader) downloadAll(ctx context.Context) error {
	return forEach(ctx, parallelObjects, d.plan.objects, func(ctx context.Context, _ int, digest store.Digest) error {
		return d.downloadOne(ctx, digest)
	})
}

func (d *downloader) downloadOne(ctx context.Context, digest store.Digest) error {
	source := d.sources[digest]
	_, wasPresent := d.session.ObjectSize(digest)

	incoming, err := d.session.Receive(ctx, digest)
	if err != nil {
		return err
	}
	if incoming == nil {
		size, _ := d.session.ObjectSize(digest)
		d.meter.countSkipped(size)
		d.meter.advance(digest, source.size) // Another pull may have brought it since findMissing.
		return d.tree.Announce(digest, nil)
	}
	defer incoming.Close()

	if wasPresent {
		// The store's copy has turned out to be damaged, so findMissing did not look for it.
		if err := d.find(ctx, digest); err != nil {
			return err
		}
	}
	if err := d.tree.Announce(digest, incoming); err != nil {
		return err
	}

	object := objectDownload{
		client:   d.client,
		meter:    d.meter,
		incoming: incoming,
		routes:   d.routesTo(digest),
		reserve:  func(size int64) error { return d.reserve(digest, size) },
	}
	if wasPresent && object.mend(ctx) {
		return nil
	}
	return object.run(ctx)
}

func (d *downloader) routesTo(digest store.Digest) routeFinder {
	source := *d.sources[digest]

	return routeFinder{
		client:  d.client,
		session: d.session,
		target:  digest,
		source:  source,
		bases:   d.bases.inStore(d.session, digest, source.size),
	}
}

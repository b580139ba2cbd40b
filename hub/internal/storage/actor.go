package storage

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// actor is who makes the changes of a context.
type actor struct {
	name string
	// request is nil for the hub's own work. Quotas and immutable tags bind only
	// clients: a replica has to follow its primary, and a mirror its upstream.
	request *request
}

func (a actor) isClient() bool { return a.request != nil }

// request keeps one client's request from leaving bytes on the disk that no quota counts.
type request struct {
	began time.Time

	mu sync.Mutex
	// tightest is the smallest of the quotas that its upload was admitted under, or zero.
	tightest Quota
	// loose is the blobs that it stored or unlinked. A blob that is touched after its time here is somebody else's too.
	loose map[Digest]time.Time
}

type actorKey struct{}

// ForClient marks the changes made with a context as those of a client's request. The account
// is empty for an anonymous one. The caller calls end when the request is answered.
func (s *Store) ForClient(ctx context.Context, account string) (_ context.Context, end func()) {
	r := &request{began: time.Now(), loose: map[Digest]time.Time{}}

	return context.WithValue(ctx, actorKey{}, actor{account, r}), func() {
		if err := s.removeLoose(context.WithoutCancel(ctx), r); err != nil {
			slog.Warn("cannot remove what a request left unused; GC will", "error", err)
		}
	}
}

// WithAgent marks the changes made with a context as the hub's own. The history of
// tags shows the description, which needs a space so that it is no account's name.
func WithAgent(ctx context.Context, description string) context.Context {
	return context.WithValue(ctx, actorKey{}, actor{name: description})
}

func actorOf(ctx context.Context) actor {
	who, _ := ctx.Value(actorKey{}).(actor)
	return who
}

// noteLoose marks a blob that may end up without a link, and so in no quota. Left until
// GC, such blobs would let a client fill the disk with pushes that fail or that it deletes.
func (s *Store) noteLoose(ctx context.Context, digest Digest, stored bool) {
	r := actorOf(ctx).request
	if r == nil || len(s.options.Quotas) == 0 {
		return
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if stored {
		r.loose[digest] = time.Now()
	} else if r.loose[digest].IsZero() {
		r.loose[digest] = r.began
	}
}

func (s *Store) removeLoose(ctx context.Context, r *request) error {
	r.mu.Lock()
	defer r.mu.Unlock()

	for digest, cutoff := range r.loose {
		if err := s.removeIfUnused(ctx, cutoff, Blob{Digest: digest}); err != nil {
			return err
		}
	}
	return nil
}

// admitUnder notes a quota that covers the request's upload.
func (r *request) admitUnder(q Quota) {
	r.mu.Lock()
	defer r.mu.Unlock()

	if r.tightest == (Quota{}) || q.Limit.Bytes < r.tightest.Limit.Bytes {
		r.tightest = q
	}
}

// tightestQuota returns zero if no quota is known to cover the actor's upload.
func (a actor) tightestQuota() Quota {
	if !a.isClient() {
		return Quota{}
	}

	a.request.mu.Lock()
	defer a.request.mu.Unlock()
	return a.request.tightest
}

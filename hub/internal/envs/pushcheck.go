package envs

import (
	"context"
	"errors"
	"net/http"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/envs/tags"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// maxPlannedSize keeps the sum of a plan's sizes from overflowing.
const maxPlannedSize = 1 << 48

// checkPush answers POST /push-check with the refusal that a push would meet later. It stores nothing.
func (s *Server) checkPush(w http.ResponseWriter, r *front.Request, c holdings.Caller) error {
	ctx := r.Context()

	if err := r.Authorize(access.Upload, storage.Repo{}); err != nil {
		return err
	}

	data, err := r.ReadBody(store.MaxRecordSize)
	if err != nil {
		return err
	}
	plan, err := parsePushPlan(data)
	if err != nil {
		return err
	}

	// An upload counts in the pool, and once it is tagged in the tag's repository too.
	repos := []storage.Repo{c.Pool}
	if plan.Tag != "" {
		repo, err := s.checkTagChange(r, plan)
		if err != nil {
			return err
		}
		repos = append(repos, repo)
	}

	missing, present, err := s.sortPlannedObjects(ctx, c, plan.Objects)
	if err != nil {
		return err
	}

	for _, repo := range repos {
		if err := s.store.CheckQuotas(ctx, repo, missing, present); err != nil {
			return err
		}
	}
	for _, blob := range missing {
		if err := s.store.Admit(blob.Size); err != nil {
			return err
		}
	}
	return holdings.Acknowledge(w)
}

func parsePushPlan(data []byte) (wire.PushPlan, error) {
	plan, err := front.ParseJSON[wire.PushPlan](data)
	if err != nil {
		return plan, err
	}

	if plan.EnvID.IsZero() {
		return plan, store.Errorf(store.ErrInvalid, `the plan has no "env_id"; send the id that will be pushed`)
	}
	if len(plan.Objects) > holdings.MaxParts {
		return plan, holdings.TooManyParts("the plan")
	}

	for _, planned := range plan.Objects {
		if planned.Key.IsZero() || planned.Size < 0 || planned.Size > maxPlannedSize {
			return plan, store.Errorf(store.ErrInvalid,
				`each object of the plan needs its "key" and its "size" in bytes`)
		}
	}
	return plan, nil
}

// checkTagChange returns the tag's repository, if the caller may point the tag at the planned environment.
func (s *Server) checkTagChange(r *front.Request, plan wire.PushPlan) (storage.Repo, error) {
	ref, err := wire.ParseRef(plan.Tag)
	if err != nil {
		return storage.Repo{}, err
	}

	repo := holdings.Repo(ref.Name)
	if err := r.Authorize(access.Write, repo); err != nil {
		return repo, err
	}

	old, _, err := tags.Read(r.Context(), s.store.Reader, ref)
	if err != nil {
		return repo, err
	}
	planned := holdings.Name(wire.Metadata, plan.EnvID)
	return repo, s.store.CheckTagMove(r.Context(), repo, ref.Tag, old.Target(), planned)
}

// sortPlannedObjects parts the objects that the caller will have to upload from those that it can skip.
func (s *Server) sortPlannedObjects(
	ctx context.Context, c holdings.Caller, objects []wire.PlannedObject,
) (missing, present []storage.Blob, err error) {
	seen := map[store.Digest]bool{}

	for _, planned := range objects {
		if seen[planned.Key] {
			continue
		}
		seen[planned.Key] = true

		blob := storage.Blob{Digest: storage.DigestOf(planned.Key), Size: planned.Size}
		_, err := c.Find(ctx, s.store.Reader, holdings.Name(wire.Object, planned.Key))
		switch {
		case err == nil:
			present = append(present, blob)
		case errors.Is(err, store.ErrNotFound):
			missing = append(missing, blob)
		default:
			return nil, nil, err
		}
	}
	return missing, present, nil
}

package envs

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// maxParts is the limit on the layers and objects of one environment.
const maxParts = 10_000

// poolMark starts the name of an upload pool. A tag's name cannot hold it.
const poolMark = "@"

func repoNamed(name string) storage.Repo {
	return storage.Repo{Protocol: storage.Environments, Name: name}
}

// IsPool tells a caller's untagged uploads from a repository.
func IsPool(repo storage.Repo) bool { return strings.HasPrefix(repo.Name, poolMark) }

func entryName[K ~[32]byte](kind wire.Kind, key K) string {
	return string(kind) + "/" + store.Digest(key).String()
}

// record is the document of a layer's or an environment's entry.
type record struct {
	// Verified is set when the key follows from the content, so nothing else can have it.
	Verified bool `json:"verified"`
	// Shape differs between two records for one key that give different trees.
	Shape store.Digest `json:"shape"`
	// Optional is the part of the entry's Needs that the original does not push.
	Optional []string `json:"optional,omitempty"`
}

// holding is one repository's copy of a blob.
type holding struct {
	storage.Entry
	record
}

// unchecked reports whether this is a record whose key does not follow from its content.
func (h holding) unchecked() bool { return !h.Shape.IsZero() && !h.Verified }

// caller is what the catalog needs to know about who is asking.
type caller struct {
	pool  storage.Repo
	reads func(storage.Repo) bool
	may   func(access.Action, storage.Repo) error
}

// operator may do everything. Its pool also has what was pushed before the first account.
var operator = caller{repoNamed(poolMark), func(storage.Repo) bool { return true }, func(access.Action, storage.Repo) error { return nil }}

// onlyInHeader narrows a request to one repository. A replica may read many, and
// must not copy into one of them what an environment there merely names.
const onlyInHeader = "X-Karapace-Repository"

func callerOf(r *front.Request) caller {
	only := r.Header.Get(onlyInHeader)
	pool, all := repoNamed(poolMark+r.Caller.Name), r.MayAll(access.Read, storage.Environments)
	if r.Caller.Name == "" && !all {
		pool.Name += "-anonymous"
	}
	return caller{pool: pool, may: r.Authorize, reads: func(repo storage.Repo) bool {
		return (only == "" || only == url.PathEscape(repo.Name)) && (all || repo == pool || !IsPool(repo) && r.May(access.Read, repo))
	}}
}

// holdings returns every copy of a blob, the one to serve first.
func holdings(ctx context.Context, r storage.Reader, name string) ([]holding, error) {
	entries, err := r.Across(ctx, storage.Environments, name)
	all := make([]holding, len(entries))
	for i, entry := range entries {
		if all[i].Entry = entry; len(entry.Document) > 0 && err == nil {
			all[i].record, err = storage.Decode[record](entry)
		}
	}
	rank := func(h holding) int {
		if h.Verified {
			return 2
		}
		// A replica's entry has no blob until the object is fetched.
		return len(h.Blobs)
	}
	slices.SortStableFunc(all, func(a, b holding) int { return cmp.Or(rank(b)-rank(a), b.Updated.Compare(a.Updated)) })
	return all, err
}

// find returns the best copy that the caller may read. A blob that is out of
// the caller's reach looks like one that is absent.
func (c caller) find(ctx context.Context, r storage.Reader, name string) (holding, error) {
	all, err := holdings(ctx, r, name)
	if err != nil {
		return holding{}, err
	}
	for _, h := range all {
		if c.reads(h.Repo) {
			return h, nil
		}
	}
	return holding{}, store.Errorf(store.ErrNotFound, "the hub has no %s that you may read", name)
}

// gather returns an entry with all that it needs, as far as the caller may read.
// Otherwise naming a digest in one's own environment would give access to it.
func (c caller) gather(ctx context.Context, r storage.Reader, root holding) ([]holding, error) {
	all, seen := []holding{root}, map[string]bool{}
	for i := 0; i < len(all); i++ {
		parent := all[i]
		for _, name := range parent.Needs {
			if seen[name] {
				continue
			}
			part, err := c.find(ctx, r, name)
			// A layer kept under its hash field can claim any key, and would break the chain from a checked id.
			if err == nil && i == 0 && root.Verified && part.unchecked() {
				err = store.ErrNotFound
			}
			switch {
			case errors.Is(err, store.ErrNotFound) && slices.Contains(parent.Optional, name):
				continue
			case errors.Is(err, store.ErrNotFound):
				return nil, store.Errorf(store.ErrInvalid, "%s needs %s, which is not on the hub; push objects, then layers, then metadata", parent.Name, name)
			case err != nil:
				return nil, err
			case len(all) > maxParts:
				return nil, tooManyParts(root.Name)
			}
			seen[name], all = true, append(all, part)
		}
	}
	return all, nil
}

func tooManyParts(name string) error {
	return front.Errorf(http.StatusRequestEntityTooLarge, "%s is over the limit of %d layers and objects; check that it is the right file", name, maxParts)
}

// rivals returns the repositories where storing h has to replace another tree
// under the same key. The original does that when it rebuilds an environment.
func (c caller) rivals(ctx context.Context, r storage.Reader, h holding) ([]storage.Repo, error) {
	if h.Verified {
		return nil, nil
	}
	all, err := holdings(ctx, r, h.Name)
	var repos []storage.Repo
	for _, other := range all {
		switch {
		case other.Shape == h.Shape:
		case other.Verified:
			return nil, store.Errorf(store.ErrExists, "%s is fixed by its content, and this upload differs from it; push it under its own key", h.Name)
		case IsPool(other.Repo):
		case c.may(access.Write, other.Repo) != nil:
			return nil, front.Errorf(http.StatusForbidden, "%s is in a repository that you may not write, with other layers; ask one of its writers to push it", h.Name)
		default:
			repos = append(repos, other.Repo)
		}
	}
	return repos, err
}

// place puts entries from gather into a repository, and wherever they replace a rival.
func (c caller) place(ctx context.Context, tx *storage.Tx, parts []holding, repo storage.Repo) error {
	rivals, err := c.rivals(ctx, tx.Reader, parts[0])
	if err != nil {
		return err
	}
	for _, repo := range append(rivals, repo) {
		for _, part := range parts {
			if len(part.Blobs) == 0 {
				return store.Errorf(store.ErrInvalid, "this replica has not fetched %s; push the environment, not only its tag", part.Name)
			}
			if err := tx.Put(ctx, repo, part.Entry); err != nil {
				return err
			}
		}
	}
	return nil
}

func objectEntry(key store.Digest, blobs ...storage.Blob) storage.Entry {
	return storage.Entry{Name: entryName(wire.Object, key), Life: storage.Part, Blobs: blobs}
}

func (h holding) sealed(blob storage.Blob) holding {
	h.Blobs, h.Document = []storage.Blob{blob}, storage.Encode(h.record)
	return h
}

// readObject returns a small object that the caller may read.
func (s *Server) readObject(ctx context.Context, c caller, key store.Digest) ([]byte, error) {
	h, err := c.find(ctx, s.store.Reader, entryName(wire.Object, key))
	if err != nil {
		return nil, err
	}
	if len(h.Blobs) == 0 || h.Blobs[0].Size > store.MaxRecordSize {
		return nil, store.Errorf(store.ErrInvalid, "%s is not a manifest", h.Name)
	}
	return s.store.ReadAll(ctx, h.Blobs[0])
}

// putRecord checks a layer or a metadata blob and adds it to the caller's pool.
func (s *Server) putRecord(ctx context.Context, c caller, blob wire.Blob, data []byte) error {
	var h holding
	var err error
	if blob.Kind == wire.Layer {
		h, err = describeLayer(store.LayerKey(blob.Key), data)
	} else {
		h, err = describeEnvironment(store.EnvID(blob.Key), data, func(key store.Digest) ([]byte, error) { return s.readObject(ctx, c, key) })
	}
	if err != nil {
		return err
	}
	if blob.Kind == wire.Metadata && len(s.origins.List) > 0 {
		if err := s.fetchParts(ctx, c, h); err != nil {
			return err
		}
	}
	stored, err := s.store.PutBytes(ctx, storage.BLAKE3, data)
	if err != nil {
		return err
	}
	return s.store.Update(ctx, c.pool, func(tx *storage.Tx) (err error) {
		parts := []holding{h.sealed(stored)}
		// A layer may come before its objects. An environment is whole or absent.
		if blob.Kind == wire.Metadata {
			if parts, err = c.gather(ctx, tx.Reader, parts[0]); err != nil {
				return err
			}
		}
		return c.place(ctx, tx, parts, c.pool)
	})
}

// keyIn undoes entryName.
func keyIn(name string) store.Digest {
	_, digits, _ := strings.Cut(name, "/")
	key, _ := store.ParseDigest(digits)
	return key
}

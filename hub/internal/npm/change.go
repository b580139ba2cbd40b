package npm

import (
	"cmp"
	"errors"
	"net/http"
	"regexp"

	"github.com/Masterminds/semver/v3"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/store"
)

const maxTags = 1000

// revisionIn reads the /-rev/REVISION that ends a path.
func revisionIn(rest []string) (string, bool) {
	if len(rest) < 2 || rest[len(rest)-2] != "-rev" {
		return "", false
	}
	return rest[len(rest)-1], true
}

// expect keeps a client that read an older document from undoing what came after.
func (p pkg) expect(revision string) error {
	if err := p.mustExist(); err != nil {
		return err
	}
	if revision != p.revision() {
		return store.Errorf(store.ErrExists, "%s has changed since it was read; run the command again", p.name)
	}
	return nil
}

// rewrite takes deprecation notices from a document, and nothing else. With
// prune, the versions that the document lacks are unpublished.
func (s *Server) rewrite(w http.ResponseWriter, r *front.Request, sub submission, prune bool) error {
	ctx := r.Context()
	if prune {
		if err := r.Authorize(access.Delete, sub.Name.repo()); err != nil {
			return err
		}
	}
	err := s.change(ctx, sub.Name, func(e *edit) error {
		if err := e.expect(sub.Revision); err != nil {
			return err
		}
		all, err := e.releases(ctx)
		if err != nil {
			return err
		}
		for v := range sub.Versions {
			if _, known := all[v]; !known {
				return store.Errorf(store.ErrInvalid, "the version %.80q comes without a tarball; use npm publish", v)
			}
		}
		for v, old := range all {
			manifest, listed := sub.Versions[v]
			if notice := clip(member[string](manifest, "deprecated"), 1<<10); listed && notice != old.Deprecated {
				old.Deprecated = notice
				r.Changed("changed the deprecation of " + string(v))
				err = e.save(ctx, v, old)
			} else if !listed && prune {
				r.Changed("unpublished " + string(v))
				err = e.remove(ctx, v, old)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return done(w, http.StatusOK)
}

var errGoneAlready = errors.New("the version is unpublished already")

// unpublish removes a package, or the version of one tarball. npm asks for the
// latter after it has already rewritten the document without that version.
func (s *Server) unpublish(w http.ResponseWriter, r *front.Request, n name, rest []string) error {
	revision, ok := revisionIn(rest)
	var only version
	if ok && len(rest) > 2 {
		only, ok = n.versionIn(rest[1 : len(rest)-2])
	}
	if !ok {
		return unsupported(r)
	}
	err := s.change(r.Context(), n, func(e *edit) error {
		all, err := e.releases(r.Context())
		if _, left := all[only]; err != nil || only != "" && !left && e.everPublished() {
			return cmp.Or(err, errGoneAlready)
		}
		err = e.expect(revision)
		for v, old := range all {
			if err == nil && (only == "" || v == only) {
				r.Changed("unpublished " + string(v))
				err = e.remove(r.Context(), v, old)
			}
		}
		return err
	})
	if err != nil && !errors.Is(err, errGoneAlready) {
		return err
	}

	left, err := open(r.Context(), s.Store.Reader, n)
	if err == nil && len(left.Tags) == 0 && s.Mirror.Covers(string(n)) {
		notify(w, s.Mirror.Held(string(n)))
	}
	return done(w, http.StatusOK)
}

var tagPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

func checkTag(tag string) error {
	if _, err := semver.NewVersion(tag); err == nil || !tagPattern.MatchString(tag) {
		return store.Errorf(store.ErrInvalid, "%.80q cannot be a tag; use a word that does not read as a version, such as beta", tag)
	}
	return nil
}

func (s *Server) changeTag(w http.ResponseWriter, r *front.Request, n name, rest []string) error {
	if len(rest) != 2 || rest[0] != "dist-tags" {
		return unsupported(r)
	}
	tag := rest[1]
	if err := checkTag(tag); err != nil {
		return err
	}
	// To policies, removing a tag is a write. But the role pusher is to remove nothing.
	if r.Method == http.MethodDelete && r.Caller.HasRole(access.Pusher, n.repo()) {
		if err := r.Authorize(access.Delete, n.repo()); err != nil {
			return err
		}
	}

	var target version
	if r.Method == http.MethodPut {
		body, err := r.ReadBody(1 << 10)
		if err != nil {
			return err
		}
		text, err := front.ParseJSON[string](body)
		if err != nil {
			return err
		}
		if target, err = parseVersion(text); err != nil {
			return err
		}
		r.Changed("tagged " + string(target))
	}
	err := s.change(r.Context(), n, func(e *edit) error {
		switch err := e.mustExist(); {
		case err != nil:
			return err
		case target != "":
			e.Tags[tag] = target
			_, err = e.release(r.Context(), target)
			return err
		case tag == latest:
			return store.Errorf(store.ErrInvalid, "the tag latest cannot be removed; move it with npm dist-tag add")
		case e.Tags[tag] == "":
			return store.Errorf(store.ErrNotFound, "%s has no tag %s; see npm dist-tag ls", n, tag)
		}
		delete(e.Tags, tag)
		return nil
	})
	if err != nil {
		return err
	}
	return done(w, http.StatusOK)
}

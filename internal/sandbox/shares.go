package sandbox

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
)

// share is a bind at one of its paths, ready to be mounted.
type share struct {
	Bind
	concealment
	// tree is the one to show, and spare the one that holds the pins.
	tree, spare tree
	// origin is the bind's position in the Spec.
	origin int
	// isAlias is set for another spelling of the path that was asked for.
	isAlias bool
	// at is where it has been mounted, with no links in it.
	at string
}

// gatherShares returns outer ones first, so that they do not cover inner ones.
func gatherShares(binds []Bind, secrets []secret) (shares []share, err error) {
	links := topLinks()
	for origin, bind := range binds {
		for i, path := range spellings(bind, links) {
			s := share{Bind: bind, concealment: conceal(bind, secrets), origin: origin, isAlias: i > 0}
			s.Path, s.tree.readOnly = path, bind.ReadOnly
			if s.tree.file, err = mounts.CloneExactly(bind.Host, bind.ReadOnly); err != nil {
				return nil, err
			}

			if len(s.pinned) > 0 && !s.isAlias {
				if s.spare.file, err = mounts.CloneExactly(bind.Host, false); err != nil {
					return nil, err
				}
			}
			shares = append(shares, s)
		}
	}
	slices.SortStableFunc(shares, func(a, b share) int { return cmp.Compare(len(a.Path), len(b.Path)) })

	return shares, nil
}

// topLinks maps the links in the host's root, such as a /home that leads to /var/home, to their real paths.
func topLinks() map[string]string {
	links := map[string]string{}
	entries, _ := os.ReadDir("/") // Without them a folder only has fewer names.
	for _, entry := range entries {
		if entry.Type() != os.ModeSymlink {
			continue
		}
		if real, err := filepath.EvalSymlinks("/" + entry.Name()); err == nil && !IsSystemFolder(real) {
			links["/"+entry.Name()] = real
		}
	}

	return links
}

// spellings begins with the bind's path. If that is the host's own, the host's other names for it follow,
// since files such as those of a git worktree have them written down.
func spellings(bind Bind, links map[string]string) []string {
	var others []string
	if !IsSystemFolder(bind.Host) && isSameFile(bind.Path, bind.Host) {
		others = append(others, bind.Host)
		for link, real := range links {
			if IsWithin(bind.Host, real) {
				others = append(others, link+bind.Host[len(real):])
			}
		}
	}
	slices.Sort(others)
	others = slices.DeleteFunc(others, func(path string) bool { return path == bind.Path })

	return append([]string{bind.Path}, others...)
}

// attachShare mounts one of the shares, unless a link has led another spelling of it to the same place.
func (s sources) attachShare(v *view, i int) (err error) {
	this := &s.shares[i]
	if this.spare.file != nil {
		if err := v.pin(this.spare, this.concealment); err != nil {
			return err
		}
	}

	at, _ := resolve(this.Path) // attach reports a loop.
	if slices.ContainsFunc(s.shares, func(other share) bool { return other.origin == this.origin && other.at == at }) {
		return this.tree.file.Close()
	}

	this.at, err = v.attach(this.tree, this.Path)
	switch {
	case this.at == "" && this.isAlias:
		return nil // The environment has something else under that name.
	case err != nil:
		return err
	}

	return cover(this.at, this.covered)
}

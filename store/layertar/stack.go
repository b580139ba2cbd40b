package layertar

import (
	"archive/tar"
	"context"
	"io"
	"slices"
	"strings"
)

// maxSymlinks is how many links one path may lead through, as in Linux.
const maxSymlinks = 40

// Stack is the tree that the lower layers of a container image make. A layer of
// an image may lean on them: it may write through their symbolic links, leave out
// their folders, and hard-link to their files. Normalize settles all that, so that
// each stored layer stands alone and unpacking never has to follow a link.
//
// The zero value is the empty tree.
type Stack struct {
	merged rewriter
	// pending are layers that have yet to be read. The top layer of an image never is.
	pending []*io.SectionReader
}

// Push puts a layer that Normalize wrote on top. It must stay readable.
func (s *Stack) Push(layer *io.SectionReader) { s.pending = append(s.pending, layer) }

// Normalize rewrites an image's next tar as a layer of changes to the stack.
func (s *Stack) Normalize(ctx context.Context, w io.Writer, archive *io.SectionReader, opts Options) (Report, error) {
	if err := s.readPending(ctx); err != nil {
		return Report{}, err
	}

	r := rewriter{
		writer:        newWriter(ctx, w, timesFor(opts.KeepTimes)),
		root:          newDirectory(),
		keepDeletions: true,
		keepOwners:    opts.KeepOwners,
	}
	r.below = &lowerTree{root: s.merged.root, borrowed: map[*source]*source{}}
	return r.rewrite([]*io.SectionReader{archive})
}

func (s *Stack) readPending(ctx context.Context) error {
	if s.merged.root == nil {
		s.merged.root = newDirectory()
	}
	s.merged.writer = &writer{ctx: ctx}

	for _, layer := range s.pending {
		s.merged.layer++
		if err := s.merged.index(layer); err != nil {
			return err
		}
	}
	s.pending = nil
	return nil
}

// lowerTree is what lies below the layer that is being rewritten.
type lowerTree struct {
	root *node
	// borrowed maps each lower file that the layer links to to the layer's copy of it.
	borrowed map[*source]*source
}

// place is one path as this layer has it and as the lower ones do. Either may be nil.
type place struct{ own, lower *node }

func (p place) child(name string) place {
	var child place
	if p.own != nil {
		child.own = p.own.children[name]
	}
	hidesLower := p.own != nil && (p.own.children == nil || p.own.opaque)
	if p.lower != nil && !hidesLower {
		child.lower = p.lower.children[name]
	}
	return child
}

// visible returns what an unpacked tree would have there, or nil.
func (p place) visible() *node {
	if p.own == nil {
		return p.lower
	}
	if p.own.isWhiteout() {
		return nil
	}
	return p.own
}

func (r *rewriter) placeOf(parts []string) place {
	at := place{r.root, r.below.root}
	for _, part := range parts {
		at = at.child(part)
	}
	return at
}

// resolveParents follows the symbolic links among a path's folders, as a process
// would whose root is the tree: neither "/" nor ".." leads out of it.
func (r *rewriter) resolveParents(path string, parts []string) ([]string, error) {
	if r.below == nil || len(parts) < 2 {
		return parts, nil
	}

	var resolved []string
	todo, name := parts[:len(parts)-1], parts[len(parts)-1]
	for followed := 0; len(todo) > 0; {
		part := todo[0]
		todo = todo[1:]
		if part == "" || part == "." {
			continue
		}
		if part == ".." {
			resolved = resolved[:max(len(resolved)-1, 0)]
			continue
		}

		resolved = append(resolved, part)
		if len(resolved) > maxDepth {
			break // splitPath refuses it below.
		}
		target, err := symlinkTarget(r.placeOf(resolved).visible())
		if err != nil {
			return nil, err
		}
		if target == "" {
			continue
		}

		followed++
		if followed > maxSymlinks {
			return nil, refused("%q lies below a loop of symbolic links", path)
		}
		resolved = resolved[:len(resolved)-1]
		if target[0] == '/' {
			resolved = nil
		}
		todo = slices.Concat(strings.Split(target, "/"), todo)
	}
	return splitPath(strings.Join(append(resolved, name), "/"))
}

// symlinkTarget returns "" for anything but a symbolic link.
func symlinkTarget(n *node) (string, error) {
	if n == nil || n.children != nil {
		return "", nil
	}
	h, _, _, err := n.source.open()
	if err != nil {
		return "", archiveError(n.source.offset, err)
	}
	if h.Typeflag != tar.TypeSymlink {
		return "", nil
	}
	return h.Linkname, nil
}

// inheritDirectory gives a folder that the layer only implies the mode and the
// attributes that it has below, such as those of /tmp.
func (r *rewriter) inheritDirectory(implied *node, parts []string) error {
	if r.below == nil {
		return nil
	}
	lower := r.placeOf(parts).lower
	if lower == nil || lower.children == nil || lower.source == nil {
		return nil
	}

	h, _, _, err := lower.source.open()
	if err != nil {
		return archiveError(lower.source.offset, err)
	}
	// A plain folder stays implied, with no time, so that such an image's id does not depend on this.
	if h.Mode&modeBits != impliedMode || len(attributesOf(h)) > 0 {
		implied.source = lower.source
	}
	return nil
}

// borrow returns the layer's own copy of a lower file, or nil if there is no such file.
func (r *rewriter) borrow(parts []string) *source {
	at := r.placeOf(parts)
	if at.own != nil || at.lower == nil || at.lower.children != nil {
		return nil
	}

	original := at.lower.source
	if r.below.borrowed[original] == nil {
		copied := *original
		copied.linked = true
		r.below.borrowed[original] = &copied
	}
	return r.below.borrowed[original]
}

// copyUpBorrowed adds every name that a borrowed file still has below, so that all stay one file.
func (r *rewriter) copyUpBorrowed(dir place, parts []string) error {
	for name := range dir.lower.children {
		at, path := dir.child(name), append(slices.Clip(parts), name)
		if at.lower == nil {
			continue
		}
		if at.lower.children != nil {
			if err := r.copyUpBorrowed(at, path); err != nil {
				return err
			}
			continue
		}

		if copied := r.below.borrowed[at.lower.source]; copied != nil && at.own == nil {
			parent, err := r.directory(strings.Join(path, "/"), parts)
			if err != nil {
				return err
			}
			parent.children[name] = &node{source: copied}
		}
	}
	return nil
}

package layertar

import (
	"archive/tar"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
)

// Normalize rewrites any tar as a layer. A repeated entry replaces the earlier
// one, and a missing parent gets mode 0755.
func Normalize(ctx context.Context, w io.Writer, archive *io.SectionReader, opts Options) (Report, error) {
	r := rewriter{
		writer:        newWriter(ctx, w, timesFor(opts.KeepTimes)),
		root:          newDirectory(),
		keepDeletions: opts.Deletions,
		keepOwners:    opts.KeepOwners,
	}
	r.wholeTree = !opts.Deletions
	return r.rewrite([]*io.SectionReader{archive})
}

// Flatten writes the tree that layers make, lowest first, as one tar with no whiteouts.
func Flatten(ctx context.Context, w io.Writer, layers []*io.SectionReader) (Report, error) {
	r := rewriter{writer: newWriter(ctx, w, exactTimes), root: newDirectory()}
	return r.rewrite(layers)
}

// node is one name in the tree being assembled. It holds only where the entry
// is, and the header is read again for writing, to keep the tree small.
type node struct {
	source   *source          // nil for a whiteout or an implied directory
	children map[string]*node // nil unless it is a directory
	layer    int32
	opaque   bool
}

// source is the place of an entry. Hard links share one.
type source struct {
	archive   *io.SectionReader
	offset    int64
	regular   bool
	linked    bool
	firstName *string
}

func newDirectory() *node { return &node{children: map[string]*node{}} }

func (n *node) isWhiteout() bool { return n.source == nil && n.children == nil }

type rewriter struct {
	*writer
	root          *node
	layer         int32
	wholeTree     bool // whiteout names and a missing end mark are errors
	keepDeletions bool // whiteouts are written out, not applied
	keepOwners    bool
	below         *lowerTree // set only by a Stack
	read          Report
}

func (r *rewriter) rewrite(archives []*io.SectionReader) (Report, error) {
	for i, archive := range archives {
		r.layer = int32(i)
		if err := r.index(archive); err != nil {
			return Report{}, err
		}
	}
	if r.below != nil && len(r.below.borrowed) > 0 {
		if err := r.copyUpBorrowed(r.placeOf(nil), nil); err != nil {
			return Report{}, err
		}
	}
	if err := r.emitChildren(r.root, ""); err != nil {
		return Report{}, err
	}
	return r.close()
}

func (s *source) open() (*tar.Header, *tar.Reader, *io.SectionReader, error) {
	rest := io.NewSectionReader(s.archive, s.offset, max(0, s.archive.Size()-s.offset))
	content := tar.NewReader(rest)
	h, err := content.Next()
	return h, content, rest, err
}

func (r *rewriter) index(archive *io.SectionReader) error {
	var expanded int64
	for offset := int64(0); r.ctx.Err() == nil; {
		s := &source{archive: archive, offset: offset}
		h, content, rest, err := s.open()
		if errors.Is(err, io.EOF) && (rest.Size() > 0 || !r.wholeTree) {
			return nil
		}
		if err != nil {
			return archiveError(offset, err)
		}
		length, _ := rest.Seek(0, io.SeekCurrent)
		if isSparse(h) {
			expanded += min(h.Size, 1<<60)
			if tooExpanded(archive.Size(), expanded) {
				return refusedExpansion()
			}
			// Only reading it tells how much room a sparse entry takes.
			if _, err := io.Copy(io.Discard, content); err != nil {
				return archiveError(offset, err)
			}
			length, _ = rest.Seek(0, io.SeekCurrent)
		} else if hasContent(h) {
			if h.Size > rest.Size()-length {
				return archiveError(offset, io.ErrUnexpectedEOF)
			}
			length += h.Size
		}
		if err := r.add(h, s); err != nil {
			return err
		}
		offset += padded(length)
	}
	return r.ctx.Err()
}

func (r *rewriter) add(h *tar.Header, s *source) error {
	if err := r.read.countEntry(); err != nil || isLabel(h) {
		return err
	}
	parts, err := splitPath(h.Name)
	if err != nil || len(parts) == 0 {
		return err
	}
	if parts, err = r.resolveParents(h.Name, parts); err != nil {
		return err
	}
	parent, err := r.directory(h.Name, parts[:len(parts)-1])
	if err != nil {
		return err
	}
	name := parts[len(parts)-1]
	switch kind, victim, err := deletion(name, !r.wholeTree && isZeroDevice(h)); {
	case err != nil:
		return err
	case kind != noDeletion && r.wholeTree:
		return refusedWhiteoutName(h.Name)
	case kind == deletesContents:
		r.makeOpaque(parent)
		return nil
	case kind == deletesName:
		r.delete(parent, victim)
		return nil
	}
	added := &node{source: s, layer: r.layer}
	switch {
	case h.Typeflag == tar.TypeDir:
		added = r.subdirectory(parent, name)
		added.source = s
		if !r.wholeTree && attributesOf(h).opaque() {
			r.makeOpaque(added)
		}
	case h.Typeflag == tar.TypeLink:
		if added.source, err = r.linkTarget(h); err != nil {
			return err
		}
	case h.Typeflag == tar.TypeChar || h.Typeflag == tar.TypeBlock:
		r.report.Devices++
		return nil
	case isRegular(h):
		s.regular = true
	case hasContent(h):
		return refusedKind(h)
	}
	parent.children[strings.Clone(name)] = added
	return nil
}

// directory finds or implies the directory that parts lead to.
func (r *rewriter) directory(path string, parts []string) (*node, error) {
	dir := r.root
	for i, part := range parts {
		next := dir.children[part]
		if strings.HasPrefix(part, whiteoutPrefix) {
			return nil, refusedWhiteoutName(path)
		}
		if next != nil && next.children == nil && !next.isWhiteout() {
			return nil, refusedParent(path, strings.Join(parts[:i+1], "/"))
		}
		dir = r.subdirectory(dir, part)
		if next == nil {
			if err := errors.Join(r.read.countEntry(), r.inheritDirectory(dir, parts[:i+1])); err != nil {
				return nil, err
			}
		}
	}
	return dir, nil
}

func (r *rewriter) subdirectory(parent *node, name string) *node {
	dir := parent.children[name]
	if dir == nil || dir.children == nil {
		replacesLower := dir != nil && dir.isWhiteout()
		dir = newDirectory()
		dir.opaque = replacesLower
		parent.children[strings.Clone(name)] = dir
	}
	dir.layer = r.layer
	return dir
}

func (r *rewriter) linkTarget(h *tar.Header) (*source, error) {
	parts, err := splitPath(h.Linkname)
	if err != nil {
		return nil, err
	}
	if parts, err = r.resolveParents(h.Linkname, parts); err != nil {
		return nil, err
	}
	if r.below != nil {
		if borrowed := r.borrow(parts); borrowed != nil {
			return borrowed, nil
		}
	}

	target := r.root
	for _, part := range parts {
		target = target.children[part]
		if target == nil {
			break
		}
	}
	if target == nil || target.source == nil || target.children != nil {
		return nil, refusedLink(h)
	}
	target.source.linked = true
	return target.source, nil
}

// delete applies a whiteout. It hides only what lower layers have.
func (r *rewriter) delete(parent *node, name string) {
	switch old := parent.children[name]; {
	case old == nil && r.keepDeletions:
		parent.children[strings.Clone(name)] = &node{}
	case old != nil && old.layer < r.layer:
		delete(parent.children, name)
	case old != nil && old.children != nil:
		r.makeOpaque(old)
	}
}

func (r *rewriter) makeOpaque(dir *node) {
	dir.opaque = r.keepDeletions
	if dir.opaque {
		return
	}
	for name := range dir.children {
		r.delete(dir, name)
	}
}

func (r *rewriter) emitChildren(dir *node, prefix string) error {
	if dir.opaque {
		if err := r.opaque(prefix); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(dir.children)) {
		if err := r.emit(dir.children[name], prefix, name); err != nil {
			return err
		}
	}
	return nil
}

func (r *rewriter) emit(n *node, prefix, name string) error {
	if n.isWhiteout() {
		return r.whiteout(prefix, name)
	}
	e := entry{path: prefix + name, kind: tar.TypeDir, mode: impliedMode}
	var content io.Reader
	if s := n.source; s != nil {
		h, reader, _, err := s.open()
		if err != nil {
			return archiveError(s.offset, err)
		}
		e.kind, e.mode, e.modified = h.Typeflag, h.Mode, h.ModTime
		e.attributes = attributesOf(h)
		if r.keepOwners && (s.regular || h.Typeflag == tar.TypeDir) {
			e.attributes = e.attributes.withOwner(uint32(h.Uid), uint32(h.Gid))
		}
		content = reader

		switch {
		case s.firstName != nil:
			e.kind, e.link, e.attributes = tar.TypeLink, *s.firstName, nil
		case s.regular:
			e.kind, e.size = tar.TypeReg, h.Size
			if s.linked {
				s.firstName = new(e.path)
			}
		case h.Typeflag == tar.TypeSymlink:
			e.link = h.Linkname
			if e.link == "" || len(e.link) >= maxPathLength {
				return refused("the symbolic link %q has no target, or one over %d bytes", e.path, maxPathLength)
			}
		}
	}
	if err := r.write(e, content); err != nil || n.children == nil {
		return err
	}
	return r.emitChildren(n, e.path+"/")
}

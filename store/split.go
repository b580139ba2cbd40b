package store

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/splittar"
)

// This file changes the form of one object of a compact store, and keeps the rule that
// goes with it: no tree is removed while an object has its files there.

// canBeHome reports a tree that is whole, as far as is known.
func (s *Store) canBeHome(tree Digest) bool {
	return exists(s.treePath(tree)+"/"+completeMark) && !exists(s.treePath(tree)+"/"+suspectMark)
}

// openHome pins a tree before it looks at it, so the tree stays until release.
func (s *Store) openHome(tree Digest) (home splittar.Tree, release func(), err error) {
	s.pins.Add(tree)
	if !s.canBeHome(tree) {
		s.pins.Release(tree)
		return splittar.Tree{}, nil, errTreeInUse()
	}
	root, err := os.Open(s.rootfsPath(tree))
	if err != nil {
		s.pins.Release(tree)
		return splittar.Tree{}, nil, &Damage{TreeFile, tree, s.rootfsPath(tree), err}
	}

	return splittar.Tree{Key: splittar.Key(tree), Root: root}, func() {
		_ = root.Close()
		s.pins.Release(tree)
	}, nil
}

// rewrite gives an object the file that write makes of it. The caller has the object's lock.
func (s *Store) rewrite(digest Digest, write func(*durable.File, *Object) error) error {
	s.pins.Add(digest)
	defer s.pins.Release(digest)
	object, err := s.openObject(digest)
	if err != nil {
		return err
	}
	defer object.Close()

	file, err := durable.Create(s.path(stagingDir), privateFile)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := write(file, object); err != nil {
		return err
	}

	// GC's age limit goes by this time.
	if info, err := os.Stat(s.objectPath(digest)); err == nil {
		_ = os.Chtimes(file.Name(), info.ModTime(), info.ModTime())
	}
	return file.Commit(s.objectPath(digest))
}

// tryRewrite does not wait for a job that is receiving the object, which may in turn wait for a tree.
func (s *Store) tryRewrite(digest Digest, write func(*durable.File, *Object) error) error {
	unlock, locked := s.exclusive.TryLock(digest)
	if !locked {
		return errTreeInUse()
	}
	defer unlock()
	return s.rewrite(digest, write)
}

// split leaves an object's files to a tree. The object's file goes only once its replacement has hashed right.
func (s *Store) split(ctx context.Context, digest, tree Digest) error {
	home, release, err := s.openHome(tree)
	if err != nil {
		return err
	}
	defer release()

	return s.tryRewrite(digest, func(file *durable.File, object *Object) error {
		if err := splittar.Split(ctx, file, splittar.Key(digest), object.Unverified(), home); err != nil {
			return err
		}
		sum, err := hashSplit(ctx, file.Name(), digest, home)
		if err == nil && sum != digest {
			return object.bytes.mismatch()
		}
		return err
	})
}

// hashSplit hashes what a split file gives.
func hashSplit(ctx context.Context, path string, digest Digest, home splittar.Tree) (Digest, error) {
	file, err := os.Open(path)
	if err != nil {
		return Digest{}, err
	}
	defer file.Close()
	size, _ := file.Seek(0, io.SeekEnd)
	trailer, _, err := splittar.ReadTrailer(file, size, splittar.Key(digest))
	if err != nil {
		return Digest{}, err
	}

	reader := splittar.NewReader(io.NewSectionReader(file, 0, size), trailer, home.Root)
	defer reader.Close()
	hasher := NewHasher()
	err = copyUntil(ctx, hasher, io.NewSectionReader(reader, 0, trailer.Size))
	return Digest(hasher.Sum(nil)), err
}

// unsplit makes an object a plain file again.
func (s *Store) unsplit(ctx context.Context, digest Digest) error {
	unlock, err := s.exclusive.Lock(ctx, digest)
	if err != nil {
		return err
	}
	defer unlock()
	return s.rewrite(digest, func(file *durable.File, object *Object) error { return copyUntil(ctx, file, object) })
}

func copyUntil(ctx context.Context, to io.Writer, from io.Reader) error {
	buf := make([]byte, copyBuffer)
	for ctx.Err() == nil {
		if n, err := io.CopyBuffer(to, io.LimitReader(from, 16*copyBuffer), buf); err != nil || n == 0 {
			return err
		}
	}
	return ctx.Err()
}

// splitObjects lists the objects that are split, each with its home. If one cannot be read, that is not known.
func (s *Store) splitObjects() (found []placement, err error) {
	if !s.maySplit.Load() {
		return nil, nil
	}
	digests, err := keysIn[Digest](s, objectsDir)
	if err != nil {
		return nil, err
	}

	for _, digest := range digests {
		c, err := s.openContent(digest)
		if isMissing(err) {
			continue
		} else if err != nil {
			return nil, err
		}
		if c.split != nil {
			found = append(found, placement{digest, c.home(), c.Size()})
		}
		_ = c.close()
	}
	return found, nil
}

// vacate takes the objects' files out of a tree that has lost its complete mark, and so gets no more.
// The files that heir shares with it are left to that tree; heir may be zero.
func (s *Store) vacate(tree, heir Digest) error {
	objects, err := s.splitObjects()
	objects = slices.DeleteFunc(objects, func(p placement) bool { return p.tree != tree })
	if err != nil || len(objects) == 0 {
		return err
	}
	home, release, err := s.openHome(heir)
	if err == nil {
		defer release()
	}

	for _, p := range objects {
		err := s.tryRewrite(p.tar, func(file *durable.File, object *Object) error {
			c := object.bytes.latest()
			if c.home() != tree {
				return errMovedAlready
			}
			return splittar.Move(context.Background(), file, c.split, home)
		})
		if err != nil && !errors.Is(err, errMovedAlready) && !isMissing(err) {
			return err
		}
	}
	return nil
}

var errMovedAlready = errors.New("another job has moved the object")

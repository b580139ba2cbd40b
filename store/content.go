package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"karapace.org/karapace/store/internal/splittar"
)

// This file is the one place that knows the two forms of an object's file: plain, or in a compact store split.

// content is an object's file, opened.
type content struct {
	*io.SectionReader
	file *os.File
	// split is nil for a plain file. Its tree is nil if that is not there.
	split *splittar.Reader
	tree  *os.File
}

func (s *Store) openContent(digest Digest) (*content, error) {
	c, err := s.openObjectFile(digest)
	if err != nil {
		return nil, &Damage{ObjectFile, digest, s.objectPath(digest), err}
	}
	return c, nil
}

func (s *Store) openObjectFile(digest Digest) (*content, error) {
	file, err := os.Open(s.objectPath(digest))
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	c := &content{SectionReader: io.NewSectionReader(file, 0, info.Size()), file: file}
	if !s.maySplit.Load() {
		return c, nil
	}

	trailer, isSplit, err := splittar.ReadTrailer(file, info.Size(), splittar.Key(digest))
	if err == nil && isSplit {
		c.tree, err = os.Open(s.rootfsPath(Digest(trailer.Home)))
		c.split = splittar.NewReader(c.SectionReader, trailer, c.tree)
		c.SectionReader = io.NewSectionReader(c.split, 0, trailer.Size)
	}
	if ignoreMissing(err) != nil {
		return nil, errors.Join(err, file.Close())
	}
	return c, nil
}

func (c *content) close() error {
	if c.split != nil {
		c.split.Close()
	}
	if c.tree != nil {
		_ = c.tree.Close()
	}
	return c.file.Close()
}

// home is the tree that has the object's files, or zero.
func (c *content) home() Digest {
	if c.split == nil {
		return Digest{}
	}
	return Digest(c.split.Home)
}

func (c *content) isSame(other *content) bool {
	return isSameFile(c.file, other.file) && (c.tree == other.tree || isSameFile(c.tree, other.tree))
}

func isSameFile(a, b *os.File) bool {
	first, errFirst := a.Stat()
	second, errSecond := b.Stat()
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

// ObjectSize returns the length of an object, if the store has it. Unlike a session's, it pins nothing.
func (s *Store) ObjectSize(digest Digest) (size int64, present bool) {
	if s.maySplit.Load() {
		if c, err := s.openContent(digest); err == nil {
			defer c.close()
			return c.Size(), true
		}
	}
	info, err := os.Stat(s.objectPath(digest))
	if err != nil {
		return 0, false
	}
	return info.Size(), true
}

// objectBytes reads an object at any offset, and follows it when its files move to another tree
// or back into a plain file. So a reader holds up no removal of a tree.
type objectBytes struct {
	store  *Store
	digest Digest

	mu sync.Mutex
	// opened ends with the latest. Another goroutine may still be reading an earlier one.
	opened []*content
}

func (b *objectBytes) latest() *content {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.opened[len(b.opened)-1]
}

func (b *objectBytes) ReadAt(p []byte, offset int64) (int, error) {
	for {
		c := b.latest()
		n, err := c.ReadAt(p, offset)
		if err == nil || errors.Is(err, io.EOF) {
			return n, err
		}
		if !errors.Is(err, splittar.ErrLost) || !b.hasMovedFrom(c) {
			return n, b.damage(err)
		}
	}
}

func (b *objectBytes) hasMovedFrom(stale *content) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.opened[len(b.opened)-1] != stale {
		return true
	}

	fresh, err := b.store.openContent(b.digest)
	if err != nil {
		return false
	}
	if fresh.isSame(stale) {
		_ = fresh.close()
		return false
	}
	b.opened = append(b.opened, fresh)
	return true
}

func (b *objectBytes) damage(cause error) *Damage {
	return &Damage{ObjectFile, b.digest, b.store.objectPath(b.digest), cause}
}

// mismatch is the damage of an object whose hash is wrong. It names the file at fault, if that is in a tree.
func (b *objectBytes) mismatch() *Damage {
	if c := b.latest(); c.split != nil {
		damaged, _ := c.split.Damaged(context.Background())
		if len(damaged) > 0 && damaged[0].Path != "" {
			return b.damage(fmt.Errorf("its file %q has changed", b.store.rootfsPath(c.home())+"/"+damaged[0].Path))
		}
	}
	return b.damage(errors.New("its content does not match its key"))
}

func (b *objectBytes) close() (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range b.opened {
		err = errors.Join(err, c.close())
	}
	return err
}

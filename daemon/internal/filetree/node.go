// Package filetree holds the file system that layers make as a tree in memory,
// so that versions can be compared and combined without unpacking them.
//
// A tree keeps only what the tars' headers say. File content stays in the tars,
// which must remain open. Trees that were cloned from one another share the
// nodes that neither has changed, so comparing them costs only their difference.
package filetree

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"time"
)

// Kind is the type of a file.
type Kind uint8

// The kinds that a layer can hold.
const (
	Regular Kind = iota
	Directory
	Symlink
	Pipe
)

// Node is one file. Once it is in a tree it must not be changed; put a Copy instead.
// Its methods accept nil, which stands for a path that does not exist.
type Node struct {
	Kind       Kind
	Mode       int64
	ModTime    time.Time
	Attributes map[string]string
	// Target is a symbolic link's.
	Target string
	// Content is a regular file's. The names of one hard-linked file share it.
	Content *io.SectionReader

	children map[string]*Node
	// generation is that of the only tree that may change this directory in place.
	generation *generation
}

// IsDir reports whether n is a directory.
func (n *Node) IsDir() bool { return n != nil && n.Kind == Directory }

// IsRegular reports whether n is a regular file.
func (n *Node) IsRegular() bool { return n != nil && n.Kind == Regular }

// Child returns a directory's entry, or nil.
func (n *Node) Child(name string) *Node {
	if n == nil {
		return nil
	}
	return n.children[name]
}

// Len returns the number of a directory's entries.
func (n *Node) Len() int {
	if n == nil {
		return 0
	}
	return len(n.children)
}

// Names returns the names that are in any of the directories, sorted.
func Names(dirs ...*Node) []string {
	var names []string
	for _, dir := range dirs {
		if dir != nil {
			names = slices.AppendSeq(names, maps.Keys(dir.children))
		}
	}

	slices.Sort(names)
	return slices.Compact(names)
}

// Copy returns a node like n that may be changed. The copy of a directory is empty.
func (n *Node) Copy() *Node {
	copied := *n
	copied.Attributes = maps.Clone(n.Attributes)
	copied.children, copied.generation = nil, nil
	return &copied
}

// WithBytes returns a copy of a regular file with other content.
func (n *Node) WithBytes(data []byte) *Node {
	copied := n.Copy()
	copied.Content = io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
	return copied
}

// Bytes returns a regular file's content. It returns false for anything else, and for more than limit bytes.
func (n *Node) Bytes(limit int64) (data []byte, ok bool, err error) {
	if !n.IsRegular() || n.Content.Size() > limit {
		return nil, false, nil
	}

	data = make([]byte, n.Content.Size())
	_, err = io.ReadFull(n.open(), data)
	return data, err == nil, err
}

func (n *Node) open() io.Reader { return io.NewSectionReader(n.Content, 0, n.Content.Size()) }

// SameAccess reports whether two files have the same mode and attributes, which hold the owner.
func SameAccess(a, b *Node) bool { return a.Mode == b.Mode && maps.Equal(a.Attributes, b.Attributes) }

// Same reports whether two files differ in nothing but their times. It does not look into directories.
func Same(a, b *Node) (bool, error) {
	if a != nil && b != nil && !SameAccess(a, b) {
		return false, nil
	}
	return SameContent(a, b)
}

// SameContent is Same without regard to modes and attributes.
func SameContent(a, b *Node) (bool, error) {
	switch {
	case a == nil || b == nil:
		return a == b, nil
	case a.Kind != b.Kind || a.Target != b.Target:
		return false, nil
	case a.Kind != Regular || a.Content == b.Content:
		return true, nil
	case a.Content.Size() != b.Content.Size():
		return false, nil
	}

	const chunk = 128 << 10
	size := a.Content.Size()
	left, right := make([]byte, min(size, chunk)), make([]byte, min(size, chunk))
	readLeft, readRight := a.open(), b.open()

	for ; size > 0; size -= chunk {
		left, right = left[:min(size, chunk)], right[:min(size, chunk)]
		_, leftErr := io.ReadFull(readLeft, left)
		_, rightErr := io.ReadFull(readRight, right)

		if err := errors.Join(leftErr, rightErr); err != nil || !bytes.Equal(left, right) {
			return false, err
		}
	}
	return true, nil
}

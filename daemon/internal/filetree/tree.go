package filetree

import (
	"maps"
	"path"
	"strings"
)

// maxLinks is how many symbolic links one path may lead through, as in Linux.
const maxLinks = 40

// generation is a tree's mark on the directories that it shares with no other.
// It has a size, because pointers to empty values need not differ.
type generation struct{ _ byte }

// Tree is a file system. Its paths are absolute and clean, and no method but
// Resolve follows a link. It is not safe for concurrent use.
type Tree struct {
	root       *Node
	generation *generation
}

// New returns an empty tree.
func New() *Tree { return &Tree{root: plainDirectory(), generation: &generation{}} }

func plainDirectory() *Node { return &Node{Kind: Directory, Mode: 0o755} }

// Root returns the top directory.
func (t *Tree) Root() *Node { return t.root }

// Clone returns a tree with the same files. Changes to either leave the other alone.
func (t *Tree) Clone() *Tree {
	t.generation = &generation{}
	return &Tree{root: t.root, generation: &generation{}}
}

// Get returns the file at a path, or nil.
func (t *Tree) Get(name string) *Node {
	node := t.root
	for _, part := range split(name) {
		node = node.Child(part)
	}
	return node
}

// Put sets a path, which is not the root, to node and all below it. Whatever
// is missing or in the way above it becomes a directory.
func (t *Tree) Put(name string, node *Node) {
	dir, base := path.Split(name)
	t.writable(dir).children[base] = node
}

// PutDir gives a path the mode, time and attributes of dir. A directory that is there keeps its entries.
func (t *Tree) PutDir(name string, dir *Node) {
	own := t.writable(name)
	own.Mode, own.ModTime, own.Attributes = dir.Mode, dir.ModTime, dir.Attributes
}

// Remove deletes a path and all below it, if it is there.
func (t *Tree) Remove(name string) {
	if dir, base := path.Split(name); base != "" && t.Get(name) != nil {
		delete(t.writable(dir).children, base)
	}
}

// writable returns the directory at a path, after copying it and those above it if they are shared.
func (t *Tree) writable(name string) *Node {
	t.root = t.own(t.root)

	dir := t.root
	for _, part := range split(name) {
		child := t.own(dir.children[part])
		dir.children[part] = child
		dir = child
	}
	return dir
}

func (t *Tree) own(dir *Node) *Node {
	if !dir.IsDir() {
		dir = plainDirectory()
	}
	if dir.generation == t.generation {
		return dir
	}

	copied := *dir
	copied.generation = t.generation
	copied.children = make(map[string]*Node, len(dir.children))
	maps.Copy(copied.children, dir.children)
	return &copied
}

// Resolve follows every link in a path, as a process would whose root is the
// tree. It returns false if the path leads nowhere.
func (t *Tree) Resolve(name string) (string, bool) {
	resolved, todo := "/", split(name)

	for links := 0; len(todo) > 0; {
		next := path.Join(resolved, todo[0])
		todo = todo[1:]

		node := t.Get(next)
		switch {
		case node == nil || links > maxLinks:
			return "", false
		case node.Kind != Symlink:
			resolved = next
			continue
		case path.IsAbs(node.Target):
			resolved = "/"
		}

		links++
		todo = append(split(node.Target), todo...)
	}
	return resolved, true
}

// Select returns a tree with only the given paths, all below them, and plain directories above them.
func (t *Tree) Select(names ...string) *Tree {
	source, selected := t.Clone(), New()
	for _, name := range names {
		if node := source.Get(name); node != nil {
			selected.Put(name, node)
		}
	}
	return selected
}

func split(name string) []string {
	return strings.FieldsFunc(name, func(r rune) bool { return r == '/' })
}

package filetree

import (
	"fmt"
	"iter"
	"path"
	"strings"
)

// Follow returns the file that a path leads to through all its links, or nil.
func (t *Tree) Follow(name string) *Node {
	resolved, ok := t.Resolve(name)
	if !ok {
		return nil
	}
	return t.Get(resolved)
}

// Locate returns a path without the links among its folders, so /usr/bin/ls for /bin/ls. Its end need not exist.
func (t *Tree) Locate(name string) string {
	if dir, ok := t.Resolve(path.Dir(name)); ok {
		return path.Join(dir, path.Base(name))
	}
	return path.Clean(name)
}

// Glob returns the paths that match a pattern of path.Match, sorted. It follows no link.
func (t *Tree) Glob(pattern string) []string {
	found := []string{""}
	for _, part := range split(pattern) {
		var next []string
		for _, dir := range found {
			node, names := t.Get(dir), []string{part}
			if strings.ContainsAny(part, "*?[") {
				names = Names(node)
			}

			for _, name := range names {
				if matched, _ := path.Match(part, name); matched && node.Child(name) != nil {
					next = append(next, dir+"/"+name)
				}
			}
		}
		found = next
	}
	return found
}

// Leaves yields all that is not a directory at a path or below it, sorted.
func (t *Tree) Leaves(name string) iter.Seq2[string, *Node] {
	return func(yield func(string, *Node) bool) { yieldLeaves(strings.TrimSuffix(name, "/"), t.Get(name), yield) }
}

func yieldLeaves(name string, node *Node, yield func(string, *Node) bool) bool {
	if !node.IsDir() {
		return node == nil || yield(name, node)
	}
	for _, child := range Names(node) {
		if !yieldLeaves(name+"/"+child, node.Child(child), yield) {
			return false
		}
	}
	return true
}

// Reader reads small files of trees, and keeps the first error, so that code which reads many checks only once.
type Reader struct {
	// Limit is the size in bytes above which a file is an error.
	Limit int64
	Err   error
}

// Text returns the content of the regular file that a path leads to, or "".
func (r *Reader) Text(tree *Tree, name string) string {
	node := tree.Follow(name)
	data, ok, err := node.Bytes(r.Limit)
	if node.IsRegular() && !ok && err == nil {
		err = fmt.Errorf("it is over the limit of %d MiB", r.Limit>>20)
	}
	if err != nil && r.Err == nil {
		r.Err = fmt.Errorf("read %q: %w", name, err)
	}
	return string(data)
}

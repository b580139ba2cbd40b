// Package langpkg knows the packages that a language's own manager installs, such as pip's or npm's.
//
// It sees to it that an update never mixes the files of two releases: a package
// that both the user and the new version changed goes to the user's side as a
// whole. It only reads and edits trees, and runs nothing.
package langpkg

import (
	"cmp"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/store/layertar"
)

// maxRecordSize bounds a manager's list of files. PyTorch's has 1.5 MB.
const maxRecordSize = 64 << 20

// installed is one package in one tree.
type installed struct {
	version string
	// home is the path that stands for the package, and paths are its files and its whole folders.
	home  string
	paths []string
}

// site is a folder of a tree, in which a manager may have installed.
type site struct {
	*filetree.Reader
	tree *filetree.Tree
	dir  string
}

func (s site) text(name string) string { return s.Text(s.tree, path.Join(s.dir, name)) }
func (s site) has(name string) bool    { return s.tree.Get(path.Join(s.dir, name)) != nil }

func (s site) entries(name string) []string {
	return filetree.Names(s.tree.Get(path.Join(s.dir, name)))
}

// Conflict is a package that both sides changed. A version is "" for a side that has removed it.
type Conflict struct {
	Manager, Name string
	Path          string
	Mine, Theirs  string
}

// Sides are the three trees of a merge.
type Sides struct {
	Base, Mine, Theirs *filetree.Tree
}

// KeepWhole returns Theirs with each package that both sides changed put back as
// it is in Base. The user's changes, made on that, give just the user's package.
// changed are the paths that the user changed, other than through the system's package manager.
func KeepWhole(sides Sides, changed []string) (*filetree.Tree, []Conflict, error) {
	k := keeper{Sides: sides, reader: &filetree.Reader{Limit: maxRecordSize}}
	k.Theirs, k.touched = sides.Theirs.Clone(), withFoldersAbove(changed)

	// A folder comes before those in it, so a package settles the packages inside it.
	for _, dir := range slices.Sorted(maps.Keys(k.touched)) {
		if base, theirs := k.Base.Get(dir), k.Theirs.Get(dir); base == theirs || !base.IsDir() && !theirs.IsDir() {
			continue
		}
		for _, m := range managers {
			k.settleSite(m, dir)
		}
	}
	return k.Theirs, k.conflicts, errors.Join(k.reader.Err, k.err)
}

func withFoldersAbove(names []string) map[string]bool {
	all := map[string]bool{}
	for _, name := range names {
		for ; !all[name]; name = path.Dir(name) {
			all[name] = true
		}
	}
	return all
}

type keeper struct {
	Sides
	touched   map[string]bool
	reader    *filetree.Reader
	conflicts []Conflict
	err       error
}

func (k *keeper) settleSite(m manager, dir string) {
	list := func(tree *filetree.Tree) map[string]installed { return m.list(site{k.reader, tree, dir}) }
	inBase, inTheirs := list(k.Base), list(k.Theirs)
	if len(inBase)+len(inTheirs) == 0 {
		return
	}
	inMine := list(k.Mine)

	names := slices.AppendSeq(slices.Collect(maps.Keys(inBase)), maps.Keys(inMine))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		base, mine, theirs := inBase[name], inMine[name], inTheirs[name]
		isTouched := func(name string) bool { return k.touched[name] }
		if !slices.ContainsFunc(slices.Concat(base.paths, mine.paths), isTouched) {
			continue
		}

		// Edits to one release merge like any others, and so do edits to a package of the distribution's.
		edited := mine.version == base.version
		if theirs.version == base.version && edited || edited && isDistributions(dir) {
			continue
		}
		if edited && k.holds(k.Mine, k.Base, base) {
			continue // The user has only added files to it.
		}
		if theirs.version == base.version && k.same(k.Theirs, theirs, k.Base, base) {
			continue
		}

		if theirs.version != mine.version || !k.same(k.Theirs, theirs, k.Mine, mine) {
			k.conflicts = append(k.conflicts, Conflict{
				Manager: m.name, Name: name, Path: cmp.Or(mine.home, theirs.home), Mine: mine.version,
				Theirs: theirs.version,
			})
		}
		k.putBack(base, theirs, dir)
	}
}

func isDistributions(dir string) bool {
	return strings.HasPrefix(dir, "/usr/lib") || strings.HasPrefix(dir, "/usr/share/")
}

// bookkeeping are the files in which two installations of one release differ.
var bookkeeping = []string{"RECORD", "INSTALLER", "REQUESTED", "direct_url.json"}

// holds reports whether tree has every file that a package has in another.
func (k *keeper) holds(tree, other *filetree.Tree, p installed) bool {
	for _, top := range p.paths {
		for name, node := range other.Leaves(top) {
			if layertar.IsCache(name) || slices.Contains(bookkeeping, path.Base(name)) {
				continue
			}
			if same, err := filetree.SameContent(node, tree.Get(name)); !same {
				k.err = errors.Join(k.err, err)
				return false
			}
		}
	}
	return true
}

func (k *keeper) same(treeA *filetree.Tree, a installed, treeB *filetree.Tree, b installed) bool {
	return k.holds(treeA, treeB, b) && k.holds(treeB, treeA, a)
}

// putBack replaces the new version's package with the old one.
func (k *keeper) putBack(base, theirs installed, site string) {
	for _, name := range theirs.paths {
		k.Theirs.Remove(name)
		if stem, isSource := strings.CutSuffix(path.Base(name), ".py"); isSource {
			cache := path.Dir(name) + "/__pycache__"
			for _, compiled := range filetree.Names(k.Theirs.Get(cache)) {
				if strings.HasPrefix(compiled, stem+".") {
					k.Theirs.Remove(cache + "/" + compiled)
				}
			}
			k.prune(cache, site)
		}
		k.prune(path.Dir(name), site)
	}

	old := k.Base.Clone()
	for _, name := range base.paths {
		if node := old.Get(name); node != nil {
			k.Theirs.Put(name, node)
		}
	}
}

// prune removes a folder of a site, and those above it, while they are empty. Python would import an empty one.
func (k *keeper) prune(dir, site string) {
	for ; strings.HasPrefix(dir, site+"/") && k.Theirs.Get(dir).Len() == 0; dir = path.Dir(dir) {
		if k.Theirs.Get(dir).IsDir() {
			k.Theirs.Remove(dir)
		}
	}
}

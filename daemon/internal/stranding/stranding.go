// Package stranding finds what an update would leave without something that it needs:
// a database without its server, a virtual environment without its interpreter, a program without its library.
//
// It compares the tree that the user has with the one that they would get. It
// runs nothing, and reports only what works in the first and not in the second.
package stranding

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

// Kind says what is stranded.
type Kind string

// The kinds. Check finds all but the first two, which only the package manager can tell.
const (
	Package     Kind = "package"
	Hold        Kind = "hold"
	Database    Kind = "database"
	Interpreter Kind = "interpreter"
	Library     Kind = "library"
	Owner       Kind = "owner"
)

// Item is one thing at stake.
type Item struct {
	Kind Kind
	// Subject is the package or the path.
	Subject string
	// Message says what happens, and Advice what the user can do about it.
	Message, Advice string
}

// Volume is a folder that an update leaves as it is, and that the new version has to work with.
type Volume struct {
	Path  string
	Files fs.FS
	// Owner, which may be nil, returns the numbers of a folder's user and group.
	Owner func(name string) (uid, gid uint32)
}

// Move is an update that has been worked out.
type Move struct {
	Old, New *filetree.Tree
	// Work are the paths in Old of the user's own files that go along.
	Work    []string
	Volumes []Volume
	// Packages returns the versions of a tree's packages, by name. It is called only if there is a database.
	Packages func(*filetree.Tree) (map[string]string, error)
}

// Check returns what a move strands.
func Check(move Move) ([]Item, error) {
	c := &checker{Move: move, reader: filetree.Reader{Limit: maxMarkerSize}}
	markers := c.findMarkers()

	c.checkPostgreSQL(markers)
	err := c.checkServers(markers)
	c.checkVirtualEnvironments(markers)
	c.checkOwners()
	c.checkModules()
	c.checkPrograms()
	return c.items, errors.Join(err, c.reader.Err)
}

// AnyAtRisk reports whether volumes hold something that a new version could strand. It needs no tree, so it is quick.
func AnyAtRisk(volumes []Volume) bool {
	c := &checker{Move: Move{Volumes: volumes}}
	return len(c.findMarkers()) > 0 || len(c.unreadable)+len(c.owned) > 0
}

// Sorted returns items in the order in which to show them, each once.
func Sorted(items []Item) []Item {
	order := []Kind{Database, Interpreter, Owner, Package, Hold, Library}
	compare := func(a, b Item) int {
		return cmp.Or(slices.Index(order, a.Kind)-slices.Index(order, b.Kind), strings.Compare(a.Subject, b.Subject))
	}

	items = slices.Clone(items)
	slices.SortStableFunc(items, compare)
	return slices.CompactFunc(items, func(a, b Item) bool { return compare(a, b) == 0 })
}

type checker struct {
	Move
	reader filetree.Reader
	items  []Item
	// unreadable are the folders of volumes that could not be searched.
	unreadable []string
	// owned are their folders that do not belong to root.
	owned []ownedFolder
}

func (c *checker) add(kind Kind, subject, advice, format string, args ...any) {
	c.items = append(c.items, Item{Kind: kind, Subject: subject, Message: fmt.Sprintf(format, args...), Advice: advice})
}

// goes reports whether one of these paths leads somewhere in the old tree, and none in the new.
func (c *checker) goes(names ...string) bool {
	in := func(tree *filetree.Tree) bool {
		return slices.ContainsFunc(names, func(name string) bool { return tree.Follow(name) != nil })
	}
	return in(c.Old) && !in(c.New)
}

// marker is a file that shows what its folder is. It has a text only if its name is in readMarkers.
type marker struct{ dir, name, text string }

const (
	maxMarkerSize = 1 << 20
	// A volume is searched level by level, so that a large one costs no more than this many entries.
	maxVolumeEntries = 20_000
)

var readMarkers = []string{postgresMarker, venvMarker}

func isMarker(name string) bool {
	marksData := func(s server) bool { return s.marker == name }
	return slices.Contains(readMarkers, name) || slices.ContainsFunc(servers, marksData)
}

func (c *checker) findMarkers() (markers []marker) {
	for _, name := range c.Work {
		if m := (marker{dir: path.Dir(name), name: path.Base(name)}); isMarker(m.name) {
			if slices.Contains(readMarkers, m.name) {
				m.text = c.reader.Text(c.Old, name)
			}
			markers = append(markers, m)
		}
	}
	for _, volume := range c.Volumes {
		markers = append(markers, c.search(volume)...)
	}
	return markers
}

// search does not look below a folder that has a marker.
func (c *checker) search(volume Volume) (markers []marker) {
	for todo, seen := []string{"."}, 0; len(todo) > 0 && seen < maxVolumeEntries; todo = todo[1:] {
		dir := todo[0]
		entries, err := fs.ReadDir(volume.Files, dir)
		seen += len(entries)
		c.noteOwner(volume, dir)

		i := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return e.Type().IsRegular() && isMarker(e.Name()) })
		if i >= 0 {
			m := marker{dir: path.Join(volume.Path, dir), name: entries[i].Name()}
			if slices.Contains(readMarkers, m.name) {
				m.text, err = readStart(volume.Files, path.Join(dir, m.name))
			}
			markers, entries = append(markers, m), nil
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			c.unreadable = append(c.unreadable, path.Join(volume.Path, dir))
		}

		for _, entry := range entries {
			if entry.IsDir() {
				todo = append(todo, path.Join(dir, entry.Name()))
			}
		}
	}
	return markers
}

func readStart(files fs.FS, name string) (string, error) {
	file, err := files.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()

	text, err := io.ReadAll(io.LimitReader(file, maxMarkerSize))
	return string(text), err
}

// start returns the first bytes of a regular file, or what can be read of them.
func start(node *filetree.Node) string {
	if !node.IsRegular() {
		return ""
	}
	buffer := make([]byte, 256)
	n, _ := node.Content.ReadAt(buffer, 0) // Copying the file meets the same error, and reports it.
	return string(buffer[:n])
}

package carry

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store/layertar"
)

// files describes edits: "-" deletes a path, "/" is a directory, "->X" is a link, and all else is content.
type files map[string]string

func (f files) on(base *filetree.Tree) *filetree.Tree {
	tree := base.Clone()
	for name, text := range f {
		switch target, isLink := strings.CutPrefix(text, "->"); {
		case text == "-":
			tree.Remove(name)
		case text == "/":
			tree.PutDir(name, &filetree.Node{Kind: filetree.Directory, Mode: 0o755})
		case isLink:
			tree.Put(name, &filetree.Node{Kind: filetree.Symlink, Mode: 0o777, Target: target})
		default:
			tree.Put(name, (&filetree.Node{Mode: 0o644}).WithBytes([]byte(text)))
		}
	}
	return tree
}

// leaves is the reverse of on, for all but the directories that hold something.
func leaves(t *testing.T, tree *filetree.Tree) files {
	found := files{}
	err := filetree.Compare(t.Context(), filetree.New(), tree, func(d filetree.Difference) error {
		content, isFile, err := d.After.Bytes(1 << 20)
		switch {
		case isFile:
			found[d.Path] = string(content)
		case d.After.Kind == filetree.Symlink:
			found[d.Path] = "->" + d.After.Target
		case d.After.Len() == 0:
			found[d.Path] = "/"
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

// carryAll carries the steps from each of mine to the next, in a tree that has no package manager.
func carryAll(t *testing.T, theirs *filetree.Tree, mine ...*filetree.Tree) (*filetree.Tree, Report) {
	carrier := New(Options{})
	defer carrier.Close()

	tree := theirs
	for i := range mine[1:] {
		var err error
		if tree, err = carrier.Carry(t.Context(),
			Step{Before: mine[i], After: mine[i+1], Near: Unpacked{Dir: "/nonexistent"}}, tree); err != nil {
			t.Fatal(err)
		}
	}
	return carrier.Finish(tree)
}

func TestCarry(t *testing.T) {
	for name, c := range map[string]struct{ base, mine, theirs, want files }{
		"a directory became a link": {
			base: files{"/lib/a": "a", "/lib/b": "b"}, mine: files{"/lib/sub/new": "mine", "/lib/b": "-"},
			theirs: files{"/lib": "->usr/lib", "/usr/lib/a": "a", "/usr/lib/b": "b"},
			want:   files{"/lib": "->usr/lib", "/usr/lib/a": "a", "/usr/lib/sub/new": "mine"},
		},
		"a link that leads out of the tree": {
			base: files{"/d/a": "a"}, mine: files{"/d/new": "mine"}, theirs: files{"/d": "->../../../tmp"},
			want: files{"/d/new": "mine", "/d.karapace-new": "->../../../tmp"},
		},
		"the user made a link a directory": {
			base: files{"/d": "->e", "/e/a": "a"}, mine: files{"/d/new": "mine"}, theirs: files{"/e/b": "b"},
			want: files{"/d/new": "mine", "/e/a": "a", "/e/b": "b"},
		},
		"the user made a directory of a link that has changed": {
			base: files{"/d": "->e", "/e/a": "a"}, mine: files{"/d/new": "mine"},
			theirs: files{"/d": "->f", "/f/b": "b"},
			want:   files{"/d/new": "mine", "/d.karapace-new": "->f", "/e/a": "a", "/f/b": "b"},
		},
		"caches": {
			base: files{"/app/a.py": "a"}, mine: files{"/app/__pycache__/a.pyc": "old", "/app/b.py": "b"},
			theirs: files{"/app/a.py": "A"},
			want:   files{"/app/a.py": "A", "/app/b.py": "b"},
		},
		"a repository of the user's does not hide the new base's": {
			base: files{"/etc/apt/sources.list": "main\n"}, mine: files{"/etc/apt/sources.list": "main\nmine\n"},
			theirs: files{"/etc/apt/sources.list": "main\nsecurity\n"},
			want:   files{"/etc/apt/sources.list": "main\nsecurity\nmine\n"},
		},
		"a list": {
			base: files{"/etc/shells": "sh\n"}, mine: files{"/etc/shells": "sh\nzsh\n"},
			theirs: files{"/etc/shells": "sh\ntmux\n"},
			want:   files{"/etc/shells": "sh\ntmux\nzsh\n"},
		},
	} {
		base := c.base.on(filetree.New())
		tree, _ := carryAll(t, c.theirs.on(base), base, c.mine.on(base))

		if got := leaves(t, tree); !maps.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestOnlyWhatTheNewBaseHasOlderIsUpgraded(t *testing.T) {
	s := survey{
		change:   packages.Change{Install: []string{"behind", "left-out", "new"}, Upgrade: []string{"ahead", "same"}},
		versions: map[string]string{"behind": "2", "left-out": "2", "new": "2", "ahead": "2", "same": "2"},
		touched:  map[string]bool{"behind": true, "left-out": true, "new": true, "ahead": true, "same": true},
	}

	offered := map[string]string{"behind": "1", "left-out": "1", "ahead": "3", "same": "2"}
	change := s.changeFor(offered, []string{"left-out"}, strings.Compare)
	if got := fmt.Sprint(change.Install, change.Upgrade); got != "[behind new] [behind]" {
		t.Errorf("got %s", got)
	}
}

func TestALaterLayerKeepsAnAccountsNewNumber(t *testing.T) {
	base := files{passwdFile: "root:x:0:0::/:\n"}.on(filetree.New())
	first := files{passwdFile: "root:x:0:0::/:\ndb:x:100:0::/:\n"}.on(base)
	theirs := files{passwdFile: "root:x:0:0::/:\nbus:x:100:0::/:\n"}.on(base)

	second := files{passwdFile: "root:x:0:0::/:\ndb:x:100:0::/:\nweb:x:101:0::/:\n"}.on(first)
	owned := &filetree.Node{Attributes: map[string]string{layertar.OwnerAttributeName: layertar.OwnerAttribute(100, 0)}}
	second.Put("/data", owned.WithBytes(nil))

	tree, report := carryAll(t, theirs, base, first, second)
	got := leaves(t, tree)[passwdFile]
	if got != "root:x:0:0::/:\nbus:x:100:0::/:\ndb:x:101:0::/:\nweb:x:102:0::/:\n" || !report.Renumbered {
		t.Errorf("got %q", got)
	}
	uid, _, _ := layertar.ParseOwnerAttribute([]byte(tree.Get("/data").Attributes[layertar.OwnerAttributeName]))
	if uid != 101 {
		t.Errorf("the file belongs to %d", uid)
	}
}

func TestNoFileOfTheUsersIsLostAndNoneOfTheNewBasesInSilence(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	edit := func(tree *filetree.Tree, who string) *filetree.Tree {
		for i := range 5 {
			name := ""
			for range 1 + random.IntN(3) {
				name += "/" + string(rune('a'+random.IntN(3)))
			}
			tree = files{name: []string{"-", "/", "->nowhere", fmt.Sprint(who, i),
				fmt.Sprint(who, i)}[random.IntN(5)]}.on(tree)
		}
		return tree
	}

	for range 400 {
		base := edit(edit(filetree.New(), "old"), "older")
		mine, theirs := edit(base, "mine"), edit(base, "theirs")
		tree, report := carryAll(t, theirs, base, mine)
		got := leaves(t, tree)

		fail := func(problem, name string) {
			t.Fatalf("%s %s\nbase %q\nmine %q\ntheirs %q\ngot %q\n%+v", name, problem, leaves(t, base),
				leaves(t, mine), leaves(t, theirs), got, report)
		}
		for name, text := range leaves(t, mine) {
			if strings.HasPrefix(text, "mine") && got[name] != text {
				fail("is lost", name)
			}
		}
		for name, text := range leaves(t, theirs) {
			listed := false
			for _, conflict := range report.Conflicts {
				listed = listed || strings.HasPrefix(name+"/", conflict.Path+"/")
			}
			if strings.HasPrefix(text, "theirs") && got[name] != text && !listed {
				fail("is hidden in silence", name)
			}
		}

		// With nothing to merge, the result is exactly the user's tree.
		if same, _ := carryAll(t, base.Clone(), base, mine); !maps.Equal(leaves(t, same), leaves(t, mine)) {
			fail("differs from the user's tree", fmt.Sprint(leaves(t, same)))
		}
	}
}

func TestProgramsThatNobodyWatchesHaveATimeLimit(t *testing.T) {
	carrier := New(Options{Scratch: t.TempDir(), TimeLimit: time.Millisecond})
	err := carrier.withFolder(t.Context(), func(ctx context.Context, _ string) error {
		<-ctx.Done()
		return ctx.Err()
	})
	if !errors.Is(err, ErrTooSlow) {
		t.Errorf("got %v", err)
	}
}

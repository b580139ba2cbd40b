package pkgstate

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
)

// The real managers are run in internal/dev/e2e/versions. These tests have the forms of their files.

type files map[string]string

func (f files) tree() *filetree.Tree {
	tree := filetree.New()
	for name, text := range f {
		tree.Put(name, (&filetree.Node{Mode: 0o644}).WithBytes([]byte(text)))
	}
	return tree
}

func text(tree *filetree.Tree, name string) string {
	return (&filetree.Reader{Limit: maxRecordSize}).Text(tree, name)
}

func survey(t *testing.T, before, after files, installed ...packages.Package) *State {
	t.Helper()
	state, err := Survey(t.Context(),
		Side{Tree: before.tree(), Installed: installed}, Side{Tree: after.tree(), Installed: installed},
		filetree.New(), nil)
	if err != nil {
		t.Fatal(err)
	}
	return state
}

func TestEachManagersLocksAreRead(t *testing.T) {
	installed := []packages.Package{{Name: "lib"}, {Name: "my-app"}, {Name: "other"}}

	for name, locks := range map[string]string{
		dnf4Locks:          "# Added lock on Monday\nmy-app-1:2.0-1.fc41.*\n!other-0:9-1.*\nl*-0:1-1.*\n",
		dnf5Locks:          "version = \"1.0\"\n\n[[packages]]\nname = \"my-app\"\n[[packages]]\nname = \"lib\"\n",
		zypperLocks:        "\ntype: package\nmatch_type: glob\nsolvable_name: my-*\n\nsolvable_name: lib\n",
		"/etc/pacman.conf": "[options]\n#IgnorePkg = other\nIgnorePkg = lib my-app # other\n",
	} {
		state := survey(t, nil, files{name: locks}, installed...)
		if !slices.Equal(state.holds, installed[:2]) || !Keeps(name) {
			t.Errorf("%s: got %v", name, state.holds)
		}
	}
}

func TestALockIsLiftedBeforeThePackagesAndSetAfterThem(t *testing.T) {
	state := survey(t, files{zypperLocks: "solvable_name: old\n"}, files{zypperLocks: "\nsolvable_name: mine\n"})
	tree := files{zypperLocks: "solvable_name: old\n\nsolvable_name: theirs\n"}.tree()

	if err := state.MergeEarly(tree); err != nil || text(tree, zypperLocks) != "solvable_name: theirs\n\n" {
		t.Fatalf("got %q, %v", text(tree, zypperLocks), err)
	}
	err := state.MergeLate(tree, func(node *filetree.Node) *filetree.Node { return node })
	if err != nil || text(tree, zypperLocks) != "solvable_name: theirs\n\nsolvable_name: mine\n\n" {
		t.Fatalf("got %q, %v", text(tree, zypperLocks), err)
	}
}

func TestWhatCannotFollowIsNamed(t *testing.T) {
	state := survey(t, nil, files{overridesFile: "root gone 2755 /usr/bin/a b\n"})
	tree := files{"/etc/passwd": "root:x:0:0\n", "/etc/group": "root:x:0:\n"}.tree()
	if err := state.MergeLate(tree, func(node *filetree.Node) *filetree.Node { return node }); err != nil {
		t.Fatal(err)
	}

	copied := fmt.Sprint(state.Copies("/var/lib/apt/cdroms.list", false),
		state.Copies("/var/lib/apt/cdroms.list", true),
		state.Copies("/var/lib/dpkg/info/a.list", false), state.Copies("/var/lib/dnf/history.sqlite", false))
	if copied != "true false false false" || len(state.NotCarried) != 3 || tree.Get(overridesFile) != nil {
		t.Errorf("got %s and %q", copied, state.NotCarried)
	}
}

func TestRepositoriesOutsideTheTreeAreLeftOut(t *testing.T) {
	rest := files{
		"/etc/apt/sources.list":               "deb [trusted=yes] file:/srv/my%20repo ./\n# deb file:/old ./\n",
		"/etc/apt/sources.list.d/all.sources": "Types: deb\nURIs: file:///gone https://example.org\n\n",
		"/etc/yum.repos.d/all.repo":           "[here]\nbaseurl=file:///srv/$releasever\n\n",
		"/etc/pacman.conf":                    "[options]\n[core]\nInclude = /etc/pacman.d/mirrorlist\n",
	}
	whole := maps.Clone(rest)
	whole["/srv/my repo/Packages"] = ""
	whole["/etc/apt/sources.list"] += "deb [ trusted=yes ] file:/home/a ./"
	whole["/etc/apt/sources.list.d/all.sources"] += "Types: deb\nURIs: copy:/home/b\nSuites: ./"
	whole["/etc/yum.repos.d/all.repo"] += "[mine]\nname=x\n\nbaseurl = file:///home/c"
	whole["/etc/pacman.conf"] += "[mine]\nServer = file:///home/d"

	usable, absent, err := WithoutAbsentRepositories(whole.tree())
	var folders []string
	for _, repository := range absent {
		folders = append(folders, repository.Folder)
	}
	if got := fmt.Sprint(folders); err != nil || got != "[/home/a /home/b /home/c /home/d]" {
		t.Errorf("got %s, %v", got, err)
	}
	for name, want := range rest {
		if got := text(usable, name); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

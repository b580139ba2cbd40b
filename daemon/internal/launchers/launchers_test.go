package launchers

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func newSet(t *testing.T) (*Set, Launcher) {
	home := rig.TempDir(t)
	rig.Check(t, os.MkdirAll(home+"/s/store/staging", 0o700))
	return In(home + "/s"), Launcher{Name: "dev", Program: []byte("/bin/k"), DataHome: []byte(home + "/data"), BinDir: []byte(home + "/bin")}
}

func filesOf(t *testing.T, l Launcher) (names []string) {
	for _, pattern := range []string{string(l.DataHome) + "/applications/*", string(l.DataHome) + "/icons/*/*", string(l.BinDir) + "/*"} {
		paths, err := filepath.Glob(pattern)
		rig.Check(t, err)
		for _, path := range paths {
			names = append(names, filepath.Base(path))
		}
	}
	return names
}

func TestLaunchersFollowARenameAndGoWithTheName(t *testing.T) {
	set, terminal := newSet(t)
	editor, command := terminal, terminal
	editor.App, editor.Application = "editor", &dbusapi.Application{Title: "E", Command: []string{"e"}, Icon: []byte("<svg/>")}
	command.App = "gcc"
	rig.Check(t, errors.Join(set.Add(terminal), set.Add(editor), set.Add(command), set.Add(command)))

	rig.Check(t, set.Follow(func(name store.Name) bool { return name == "new" }, "new"))
	rig.SameLines(t, []string{"karapace.new.desktop", "karapace.new.editor.desktop", "karapace.new.editor.svg", "gcc"}, filesOf(t, terminal))

	rig.Check(t, set.Follow(func(store.Name) bool { return false }, ""))
	rig.SameLines(t, nil, filesOf(t, terminal))
}

func TestAFileOfTheUsersIsNeitherReplacedNorRemoved(t *testing.T) {
	set, command := newSet(t)
	command.App = "gcc"
	rig.Check(t, set.Add(command))
	rig.WriteFiles(t, string(command.BinDir), map[string]string{"gcc": "my own"})

	if err := set.Add(command); !errors.Is(err, store.ErrExists) {
		t.Errorf("adding gave %v", err)
	}
	_, err := set.Remove("dev", "gcc")
	rig.Check(t, err)
	if content, _ := os.ReadFile(command.Path()); string(content) != "my own" {
		t.Errorf("the file holds %q", content)
	}
}

func TestANameThatWouldLeaveItsFolderIsRefused(t *testing.T) {
	set, command := newSet(t)
	for _, command.App = range []string{"../x", "a/b", ".", "-x", "a\nb"} {
		if err := set.Add(command); !errors.Is(err, store.ErrInvalid) {
			t.Errorf("%q gave %v", command.App, err)
		}
	}
}

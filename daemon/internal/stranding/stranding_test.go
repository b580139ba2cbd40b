package stranding

import (
	"debug/elf"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"karapace.org/karapace/daemon/internal/filetree"
)

// files maps paths to their content, or to "->TARGET" for a link. All are executable.
type files map[string]string

func treeOf(sets ...files) *filetree.Tree {
	tree := filetree.New()
	for _, set := range sets {
		for name, text := range set {
			if target, isLink := strings.CutPrefix(text, "->"); isLink {
				tree.Put(name, &filetree.Node{Kind: filetree.Symlink, Target: target})
			} else {
				tree.Put(name, (&filetree.Node{Mode: 0o755}).WithBytes([]byte(text)))
			}
		}
	}
	return tree
}

func release(python, postgres, mariadb string) files {
	return files{
		"/usr/bin/python" + python: "", "/usr/bin/python3": "->python" + python,
		"/usr/lib/postgresql/" + postgres + "/bin/postgres": "", "/mariadb": mariadb,
	}
}

func stranded(t *testing.T, old, now, work files, volumes ...Volume) string {
	t.Helper()
	items, err := Check(Move{
		Old: treeOf(old, work), New: treeOf(now, work), Work: slices.Sorted(maps.Keys(work)), Volumes: volumes,
		Packages: func(tree *filetree.Tree) (map[string]string, error) {
			return map[string]string{"mariadb-server": start(tree.Get("/mariadb"))}, nil
		},
	})
	if err != nil {
		t.Fatal(err)
	}

	var lines []string
	for _, item := range Sorted(items) {
		lines = append(lines, string(item.Kind)+" "+item.Subject)
	}
	return strings.Join(lines, "\n")
}

var (
	bookworm = release("3.11", "15", "1:10.11.6-1")
	patched  = release("3.11", "15", "1:10.11.9-1")
	trixie   = release("3.13", "17", "1:11.8.3-1")
)

func TestWhatANewReleaseStrandsAndASecurityUpdateDoesNot(t *testing.T) {
	const config = "home = /usr/bin\nversion = 3.11.2\n"

	for want, work := range map[string]files{
		"database /pg":      {"/pg/PG_VERSION": "15\n", "/pg/base/1/PG_VERSION": "15\n"},
		"database /db":      {"/db/ibdata1": ""},
		"interpreter /venv": {"/venv/pyvenv.cfg": "", "/venv/bin/python": "->/usr/bin/python3"},
		"interpreter /copy": {"/copy/pyvenv.cfg": config, "/copy/bin/python": "",
			"/copy/bin/x": "#!/usr/bin/python3.11"},
		"interpreter python3.11":                              {"/root/script": "#!/usr/bin/env -S python3.11 -u\n"},
		"interpreter /usr/local/lib/python3.11/dist-packages": {"/usr/local/lib/python3.11/dist-packages/a.py": ""},
		"": {
			"/root/script": "#!/usr/bin/python3\n", "/broken/PG_VERSION": "9.6\n",
			"/own/pyvenv.cfg": "home = /opt/py\nversion = 3.11.2\n", "/own/bin/python": "->/opt/py/python3.11",
			"/opt/py/python3.11": "",
		},
	} {
		if got := stranded(t, bookworm, trixie, work); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if got := stranded(t, bookworm, patched, work); got != "" {
			t.Errorf("a security update strands %q", got)
		}
	}
}

func TestAServerWithoutAVersionInItsPath(t *testing.T) {
	catalog := func(major string) files {
		return files{"/usr/share/pgsql/postgres.bki": "# PostgreSQL " + major + "\n"}
	}
	if got := stranded(t, catalog("16"), catalog("18"), files{"/pg/PG_VERSION": "16\n"}); got != "database /pg" {
		t.Errorf("got %q", got)
	}
}

type shut struct{}

func (shut) Open(string) (fs.File, error) { return nil, fs.ErrPermission }

func TestVolumesAreSearchedAndOneThatCannotBeCountsAsAtStake(t *testing.T) {
	data := Volume{Path: "/data", Files: fstest.MapFS{
		"15/main/PG_VERSION":   {Data: []byte("15\n")},
		"app/.venv/pyvenv.cfg": {Data: []byte("home = /usr/bin\r\nversion_info = 3.11\r\n")},
	}}
	volumes := []Volume{data, {Path: "/shut", Files: shut{}}}

	got := stranded(t, bookworm, trixie, nil, volumes...)
	if got != "database /data/15/main\ndatabase /shut\ninterpreter /data/app/.venv" {
		t.Errorf("got %q", got)
	}
	if got := stranded(t, bookworm, patched, nil, volumes...); got != "" {
		t.Errorf("a security update strands %q", got)
	}
}

func TestAProgramWhoseLibraryGoes(t *testing.T) {
	program, err := os.ReadFile("/bin/ls")
	if err != nil {
		t.Fatal(err)
	}
	work := files{"/root/ls": string(program), "/root/cut": elf.ELFMAG + "short"}
	needed := neededBy(treeOf(work).Get("/root/ls"))
	if len(needed) == 0 {
		t.Skip("this machine's ls is static")
	}

	old := files{"/usr/lib/x86_64-linux-gnu/" + needed[0]: "", "/usr/lib/libunused.so.1": ""}
	if got := stranded(t, old, nil, work); got != "library "+needed[0] {
		t.Errorf("got %q", got)
	}
	if got := stranded(t, old, files{"/usr/lib64/" + needed[0]: ""}, work); got != "" {
		t.Errorf("a library that only moved strands %q", got)
	}
}

package carry

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/filetree"
)

const sitePackages = "/usr/local/lib/python3.11/dist-packages/"

// releases give the files of a package's release, for each manager. One file is the same in all, and one is each's own.
var releases = map[string]func(version string) files{
	"pip": func(v string) files {
		info := "My_Lib-" + v + ".dist-info/"
		return files{
			sitePackages + "lib/__init__.py": "a\nb\nc\n" + v, sitePackages + "lib/same.py": "same",
			sitePackages + "lib/only" + v + "/x.py": "x", "/usr/local/bin/lib": "script " + v,
			sitePackages + info + "RECORD": "lib/__init__.py,,\nlib/same.py,,\n\"lib/only" + v +
				"/x.py\",,\n../../../bin/lib,,\n",
		}
	},
	"npm": func(v string) files {
		const home = "/usr/local/lib/node_modules/@team/lib/"
		return files{
			home + "package.json": `{"version": "` + v + `"}`, home + "same.js": "same", home + "only" + v: "x",
			home + "node_modules/dep/package.json": `{"version": "` + v + `"}`,
			"/usr/local/bin/lib" + v:               "->../lib/node_modules/@team/lib/same.js",
		}
	},
	"cargo": func(v string) files {
		return files{
			"/opt/cargo/bin/lib": "\x00" + v, "/opt/cargo/bin/only" + v: "\x00",
			"/opt/cargo/.crates.toml": "[v1]\n'lib " + v + " (path+file:///lib)' = ['lib', 'only" + v + "']\n",
		}
	},
	"conda": func(v string) files {
		return files{
			"/opt/conda/lib/same": "same", "/opt/conda/lib/only" + v: "x",
			"/opt/conda/conda-meta/lib-" + v + "-0.json": `{"name": "lib", "version": "` + v +
				`", "files": ["lib/same", "lib/only` + v + `"]}`,
		}
	},
	"cpan": func(v string) files {
		const pure, list = "/usr/local/share/perl/5.36.0/", "/usr/local/lib/perl/5.36.0/auto/My/Lib/.packlist"
		return files{
			pure + "My/Lib.pm": "our $VERSION = '" + v + "';", pure + "My/Only" + v + ".pm": "1;",
			list: pure + "My/Lib.pm\n" + pure + "My/Only" + v + ".pm\n",
		}
	},
	"Composer": func(v string) files {
		return files{
			"/app/vendor/composer/installed.json": `{"packages": [{"name": "my/lib", "version": "` + v + `"}]}`,
			"/app/vendor/my/lib/only" + v:         "x",
		}
	},
	"R": func(v string) files {
		return files{
			"/r/lib/Meta/package.rds": "\x00" + v, "/r/lib/DESCRIPTION": "Version: " + v, "/r/lib/only" + v: "x",
		}
	},
	"rustup": func(v string) files {
		const home = "/opt/rustup/toolchains/stable/lib/"
		return files{
			home + "rustlib/multirust-channel-manifest.toml": "[pkg.rustc]\nversion = \"" + v + "\"",
			home + v + ".so": "x",
		}
	},
	"Go": func(v string) files {
		return files{
			"/usr/local/go/VERSION": "go" + v, "/usr/local/go/pkg/tool/vet": "same", "/usr/local/go/src/" + v: "x",
		}
	},
}

// change returns the tree with one set of files in place of another, and without the folders that this empties.
func change(t *testing.T, tree *filetree.Tree, from, to files) *filetree.Tree {
	next := leaves(t, tree)
	maps.DeleteFunc(next, func(name, _ string) bool { return from[name] != "" })
	maps.Copy(next, to)
	return next.on(filetree.New())
}

func TestAPackageThatBothSidesChangedGoesWholeToTheUser(t *testing.T) {
	for manager, release := range releases {
		for _, versions := range [][3]string{{"1.0", "1.1", "2.0"}, {"", "1.1", "2.0"}, {"1.0", "1.1", ""},
			{"1.0", "", "2.0"}} {
			var sides [3]files
			for i, version := range versions {
				if sides[i] = (files{}); version != "" {
					sides[i] = release(version)
				}
			}
			base := sides[0].on(files{"/etc/motd": "old"}.on(filetree.New()))
			mine, theirs := change(t, base, sides[0], sides[1]), change(t, base, sides[0], sides[2])
			if manager == "cargo" && (versions[1] == "" || versions[2] == "") {
				continue // Its list would stay.
			}

			tree, report := carryAll(t, files{"/etc/motd": "new"}.on(theirs), base, mine)
			got, want := leaves(t, tree), leaves(t, files{"/etc/motd": "new"}.on(mine))
			maps.DeleteFunc(got, func(name, text string) bool {
				return text == "/" && !strings.HasPrefix(name, sitePackages)
			})

			if !maps.Equal(got, want) || len(report.Conflicts) != 1 ||
				!strings.HasPrefix(report.Conflicts[0].Detail, manager) {
				t.Errorf("%s %q:\n got %q\nwant %q\n%+v", manager, versions, got, want, report.Conflicts)
			}
		}
	}
}

func TestAPackageThatOneSideChangedOrBothAlikeIsNoConflict(t *testing.T) {
	for manager, release := range releases {
		base := release("1.0").on(filetree.New())
		newer := change(t, base, release("1.0"), release("2.0"))
		used := files{sitePackages + "lib/__pycache__/same.cpython-311.pyc": "x"}.on(base)

		for name, sides := range map[string][2]*filetree.Tree{
			"mine": {newer, base.Clone()}, "theirs": {used, newer}, "both": {newer, newer.Clone()},
		} {
			tree, report := carryAll(t, sides[1], base, sides[0])
			got := leaves(t, tree)
			maps.DeleteFunc(got, func(_, text string) bool { return text == "/" })

			if !maps.Equal(got, release("2.0")) || len(report.Conflicts) > 0 {
				t.Errorf("%s, %s: got %q, %+v", manager, name, got, report.Conflicts)
			}
		}
	}
}

func TestAnEditedPackageIsNotMergedIntoAnotherRelease(t *testing.T) {
	release := releases["pip"]
	base := release("1.0").on(filetree.New())
	mine := files{sitePackages + "lib/__init__.py": "mine\nb\nc\n1.0"}.on(base)

	tree, report := carryAll(t, change(t, base, release("1.0"), release("2.0")), base, mine)
	if got := leaves(t, tree); !maps.Equal(got, leaves(t, mine)) || len(report.Conflicts) != 1 {
		t.Errorf("got %q, %+v", got, report.Conflicts)
	}
}

func TestGemsStaySideBySideAndEachIsWhole(t *testing.T) {
	gem := func(release, build string) files {
		return files{
			"/gems/specifications/" + release + ".gemspec": release, "/gems/gems/" + release + "/lib.rb": release,
			"/gems/extensions/x86_64-linux/3.1.0/" + release + "/" + build + ".so": "\x00",
		}
	}
	base := gem("lib-1.0", "old").on(filetree.New())
	mine := gem("both-1.0", "mine").on(gem("lib-1.1", "mine").on(base))
	theirs := gem("both-1.0", "theirs").on(gem("lib-2.0", "theirs").on(filetree.New()))

	tree, report := carryAll(t, theirs, base, mine)
	want := gem("both-1.0", "mine").on(gem("lib-1.1", "mine").on(gem("lib-2.0", "theirs").on(filetree.New())))
	if got := leaves(t, tree); !maps.Equal(got, leaves(t, want)) || len(report.Conflicts) != 1 {
		t.Errorf("got %q, %+v", got, report.Conflicts)
	}
}

func TestCargoListsTheCratesOfBothSides(t *testing.T) {
	installed := func(crates ...string) *filetree.Tree {
		listed, entries := files{"/c/.crates.toml": "[v1]\n"}, []string{}
		for _, crate := range crates {
			listed["/c/bin/"+crate] = crate
			listed["/c/.crates.toml"] += fmt.Sprintf("'%s 1.0 (x)' = ['%[1]s']\n", crate)
			entries = append(entries, fmt.Sprintf(`"%s 1.0 (x)":{"bins":["%[1]s"],"version_req":null}`, crate))
		}
		listed["/c/.crates2.json"] = `{"installs":{` + strings.Join(entries, ",") + "}}"
		return listed.on(filetree.New())
	}

	tree, report := carryAll(t, installed("a", "theirs"), installed("a"), installed("a", "mine"))
	got := leaves(t, tree)
	if !maps.Equal(got, leaves(t, installed("a", "mine", "theirs"))) || len(report.Conflicts) > 0 {
		t.Errorf("got %q, %+v", got, report.Conflicts)
	}
}

package inventory

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/packagedb"
)

// files maps paths to content. "-> TARGET" stands for a link, and "|" for a pipe.
type files map[string]string

func (f files) tree(t testing.TB) Tree {
	var layer bytes.Buffer
	archive := tar.NewWriter(&layer)
	for name, content := range f {
		header := &tar.Header{Name: name[1:], Mode: 0o644, Size: int64(len(content))}
		if target, isLink := strings.CutPrefix(content, "-> "); isLink {
			header.Typeflag, header.Linkname, header.Size = tar.TypeSymlink, target, 0
		} else if content == "|" {
			header.Typeflag, header.Size = tar.TypeFifo, 0
		}
		rig.Check(t, archive.WriteHeader(header))
		_, _ = archive.Write([]byte(content[:header.Size]))
	}
	rig.Check(t, archive.Close())

	tree, err := filetree.New().With(t.Context(),
		io.NewSectionReader(bytes.NewReader(layer.Bytes()), 0, int64(layer.Len())))
	rig.Check(t, err)
	return InLayers(tree)
}

// listing has a star on the packages that were asked for.
func listing(list []Package) string {
	var words []string
	for _, p := range list {
		words = append(words, p.Key()+"="+p.Version+"<"+p.Source+map[bool]string{true: "*"}[p.Requested])
	}
	return strings.Join(words, " ")
}

func stanza(name, arch string) string {
	return fmt.Sprintf("Package: %s\nStatus: install ok installed\nArchitecture: %s\nVersion: 1\n\n", name, arch)
}

func TestEachManagersRecordsAreRead(t *testing.T) {
	for want, f := range map[string]files{
		"apt: dpkg=1<dpkg* libc6=1<libc6* libc6:i386=1<libc6 tzdata=1<tzdata": {
			DpkgStatus: stanza("libc6", "amd64") + stanza("dpkg", "amd64") + stanza("libc6", "i386") +
				stanza("tzdata", "all"),
			"/var/lib/apt/extended_states": "Package: libc6\nArchitecture: i386\nAuto-Installed: 1\n\n" +
				"Package: tzdata\nArchitecture: amd64\nAuto-Installed: 1\n",
		},
		"apt: libc6=2<glibc*": {
			distrolessStatus + "/libc6": "Package: libc6\nSource: glibc\nVersion: 2\n", distrolessStatus +
				"/libc6.md5sums": "0  a\n",
		},
		"pacman: gcc-libs=15-1<gcc git=2-1<git*": {
			PacmanDatabase + "/ALPM_DB_VERSION": "9\n",
			PacmanDatabase + "/git-2-1/desc":    "%NAME%\ngit\n\n%VERSION%\n2-1\n\n",
			PacmanDatabase +
				"/gcc-libs-15-1/desc": "%NAME%\ngcc-libs\n\n%VERSION%\n15-1\n\n%BASE%\ngcc\n\n%REASON%\n1\n\n",
		},
		"apk: curl=8-r0<curl* libssl3=3-r1<openssl": {
			"/lib": "-> usr/lib", "/etc/apk/world": "curl>=8\n",
			"/usr/lib/apk/db/installed": "C:Q1a=\nP:libssl3\nV:3-r1\no:openssl\nF:usr\nR:a\n\nP:curl\nV:8-r0\np:cmd:curl=8\n\n",
		},
		"dnf: ": {"/usr/bin/dnf": "", "/var/lib/rpm/rpmdb.sqlite": "", DpkgStatus: stanza("stray", "all")},
		"rpm: ": {"/var/lib/rpm/.rpm.lock": ""},
		": ":    {"/bin/sh": ""},
	} {
		tree := f.tree(t)
		list, err := Detect(tree).Packages(t.Context(), tree)
		rig.Check(t, err)
		rig.Equal(t, fmt.Sprint(Detect(tree), ": ", listing(list)), want)
	}
}

func TestWhatIsOverALimitOrNoFileIsRefused(t *testing.T) {
	manyRecords, largeRecords := files{}, files{"/large": strings.Repeat("\n", maxSmallRecord)}
	for i := range packagedb.MaxPackages + 1 {
		manyRecords[fmt.Sprint(PacmanDatabase, "/", i, "/desc")] = "%NAME%\na\n"
	}
	for i := range 33 {
		largeRecords[fmt.Sprint(PacmanDatabase, "/", i, "/desc")] = "-> /large"
	}
	tooMany := packagedb.ErrTooMany.Error()

	for _, c := range []struct {
		files files
		want  string
	}{
		{files{DpkgStatus: strings.Repeat(stanza("a", "all"), packagedb.MaxPackages+1)}, tooMany},
		{files{DpkgStatus: strings.Repeat("\n", packagedb.MaxRecordSize+1)}, "status is over the limit of 32 MiB"},
		{files{DpkgStatus: stanza(strings.Repeat("a", 256), "all")}, "over the limit of 255 bytes"},
		{files{DpkgStatus: "|"}, "status is not a regular file"},
		{files{DpkgStatus: "", "/var/lib/apt/extended_states": "|"}, "extended_states is not a regular file"},
		{files{"/lib/apk/db/installed": strings.Repeat("P:a\n\n", packagedb.MaxPackages+1)}, tooMany},
		{manyRecords, tooMany},
		{largeRecords, "over the limit of 32 MiB"},
		{files{"/var/lib/rpm/rpmdb.sqlite": "|"}, "rpmdb.sqlite is not a regular file"},
		{files{"/var/lib/rpm/rpmdb.sqlite": "text"}, "rpmdb.sqlite: it is not a SQLite database"},
		{files{"/var/lib/rpm/Packages": strings.Repeat("x", 1000)}, "Packages: it is damaged"},
		{files{"/usr/bin/dnf5": "", Dnf5State + "/packages.toml": "a=" + strings.Repeat("[", 1<<20)},
			"packages.toml: "},
	} {
		tree := c.files.tree(t)
		if _, err := Detect(tree).Packages(t.Context(), tree); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %.200v, want %s", err, c.want)
		}
	}
}

func TestDnf5sReasonsAreReadInEitherSpelling(t *testing.T) {
	tree := files{
		Dnf5State + "/packages.toml": `version = "1.0"
			[packages]
			"a.noarch" = {reason="User"}
			"python3.13.noarch" = {reason="Weak Dependency"}
			"c.noarch" = {reason="Dependency"}
			[packages."d.noarch"]
			reason = "Dependency"`,
		Dnf5State + "/groups.toml": "[groups.tools]\npackages = [\"c\"]\npackage_types = [\"d\"]\n",
	}.tree(t)

	var list []Package
	for _, name := range []string{"a", "python3.13", "c", "d", "unknown"} {
		list = append(list, Package{Name: name, Arch: "noarch"})
	}
	rig.Check(t, dnfDependencies(t.Context(), tree, list))
	rig.Equal(t, listing(list), "a=<* python3.13=< c=<* d=< unknown=<*")
}

func TestTheDistributionIsReadOnlyFromASmallFile(t *testing.T) {
	const debian = "ID=debian\nVERSION_ID=\"13\"\r\n"

	for _, content := range []string{debian, "|", "ID=huge\n" + strings.Repeat("#", maxSmallRecord)} {
		id, release := Distribution(files{"/etc/os-release": content, "/usr/lib/os-release": debian}.tree(t))
		rig.Equal(t, id+" "+release, "debian 13")
	}
}

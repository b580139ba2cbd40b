package packages

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"karapace.org/karapace/internal/packagedb"
)

const pacmanDatabase = "/var/lib/pacman/local"

func pacman() dialect {
	line := func(words ...string) []string {
		// --ask=4 answers yes to "remove the conflicting package?".
		return append([]string{"pacman", "--noconfirm", "--ask=4"}, words...)
	}
	// Arch supports no partial upgrade: a new package may need the newest of any library. Hence -u.
	install := line("-Su", "--needed", "--noprogressbar")

	return dialect{
		name: "pacman", program: "/usr/bin/pacman", databases: []string{pacmanDatabase}, layout: pacmanLayout,

		refresh: line("-Sy", "--noprogressbar"), install: install, upgrade: install,
		remove:         line("-Rc", "--noprogressbar"),
		markRequested:  line("-D", "--asexplicit"),
		markDependency: line("-D", "--asdeps"),

		download:        line("-Suw", "--needed", "--noprogressbar", "--cachedir", archivesDir),
		downloadExactly: line("-Swdd", "--noprogressbar", "--cachedir", archivesDir),
		fromFiles:       line("-U", "--noprogressbar"),
		archiveSuffix:   ".pkg.tar",

		installed:  pacmanInstalled,
		files:      pacmanFiles,
		listOffers: func([]string) []string { return line("-Sl") },
		parseOffer: func(line string) (name, version string) {
			if fields := strings.Fields(line); len(fields) >= 3 {
				return fields[1], fields[2]
			}
			return "", ""
		},
		pin:      func(a Archive) string { return a.Name + "=" + a.Version },
		identify: pacmanIdentify,
	}
}

var pacmanLayout = layout{
	caches: paths{
		"/var/cache/pacman/pkg/*", "/var/lib/pacman/sync/*", "/var/lib/pacman/db.lck", "/var/log/pacman.log",
		"/etc/pacman.d/gnupg/S.*",
	},
	database: paths{"/var/lib/pacman"},
	sources:  paths{"/etc/pacman.conf", "/etc/pacman.d"},
}

func pacmanInstalled(_ context.Context, sys System) ([]Package, error) {
	tree := sys.view()
	entries, err := tree.names(pacmanDatabase)
	if err != nil {
		return nil, err
	}

	var list []Package
	for _, entry := range entries {
		text, err := tree.text(pacmanDatabase + "/" + entry + "/desc")
		if err != nil {
			return nil, err
		}
		sections := packagedb.ParseSections(text)
		if p := sections.Entry(); p.Name != "" {
			requested := sections.Value("REASON") != "1"
			list = append(list, Package{Name: p.Name, Version: p.Version, Arch: p.Arch, Requested: requested})
		}
	}
	return finish(list, "", ""), nil
}

func pacmanFiles(ctx context.Context, sys System) (Files, error) {
	list, err := pacmanInstalled(ctx, sys)
	if err != nil {
		return nil, err
	}

	files, tree := Files{}, sys.view()
	for _, p := range list {
		dir := pacmanDatabase + "/" + p.Name + "-" + p.Version
		text, err := tree.text(dir + "/files")
		if err != nil {
			return nil, err
		}
		digests, err := pacmanDigests(tree, dir+"/mtree")
		if err != nil {
			return nil, err
		}

		sections := packagedb.ParseSections(text)
		for _, name := range sections["FILES"] {
			isConfig := slices.ContainsFunc(sections["BACKUP"], func(line string) bool { return strings.HasPrefix(line, name+"\t") })
			if !strings.HasSuffix(name, "/") {
				special := digests[name] == "" && len(digests) > 0
				files.add(tree, "/"+name, File{Package: p.Key(), Config: isConfig, digest: digests[name], special: special})
			}
		}
	}
	return files, nil
}

// pacmanDigests reads the checksums in a package's compressed mtree, which an old package may lack.
func pacmanDigests(tree *view, name string) (map[string]string, error) {
	file, err := tree.open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()

	plain, err := gzip.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	text, err := readText(plain, name)
	return parseMtree(text), err
}

func parseMtree(text string) map[string]string {
	digests := map[string]string{}
	for line := range strings.Lines(text) {
		escaped, keywords, _ := strings.Cut(line, " ")
		_, digest, found := strings.Cut(keywords, "sha256digest=")

		// Odd bytes are written in octal, as in Go.
		name, err := strconv.Unquote(`"` + strings.ReplaceAll(escaped, `"`, `\"`) + `"`)
		if fields := strings.Fields(digest); found && err == nil && len(fields) > 0 {
			digests[strings.TrimPrefix(name, "./")] = fields[0]
		}
	}
	return digests
}

// pacmanFileName is NAME-VERSION-RELEASE-ARCH.pkg.tar; only the name may have hyphens.
var pacmanFileName = regexp.MustCompile(`^(.+)-([^-]+-[^-]+)-([^-]+)\.pkg\.tar`)

func pacmanIdentify(_ context.Context, _ System, _ string, files []Archive, _ string) ([]Archive, error) {
	archives := slices.Clone(files)
	for i, file := range files {
		parts := pacmanFileName.FindStringSubmatch(filepath.Base(file.Path))
		if parts == nil {
			return nil, fmt.Errorf("%.80q is not named as pacman's packages are", filepath.Base(file.Path))
		}
		archives[i].Name, archives[i].Version, archives[i].Arch = parts[1], parts[2], parts[3]
	}
	return archives, nil
}

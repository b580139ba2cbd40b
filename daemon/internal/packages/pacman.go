package packages

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/internal/packagedb"
)

func pacman() dialect {
	line := func(words ...string) []string {
		// The DownloadUser of pacman 7 cannot write to our folder, and its Landlock sandbox
		// needs a capability that ours withholds. --ask=4 agrees to remove a conflicting package.
		const script = `sed '/^[[:space:]]*DownloadUser/d' /etc/pacman.conf |
			pacman --config /dev/stdin --noconfirm --ask=4 "$@"`
		return append([]string{"sh", "-c", script, "pacman"}, words...)
	}
	// Arch supports no partial upgrade: a new package may need the newest of any library. Hence -u.
	install := line("-Su", "--needed", "--noprogressbar")

	return dialect{
		name: inventory.Pacman, layout: pacmanLayout, compareVersions: comparePacman,

		refresh: line("-Sy", "--noprogressbar"), install: install, upgrade: install,
		remove:         line("-Rc", "--noprogressbar"),
		markRequested:  line("-D", "--asexplicit"),
		markDependency: line("-D", "--asdeps"),

		download:        line("-Suw", "--needed", "--noprogressbar", "--cachedir", archivesDir),
		downloadExactly: line("-Swdd", "--noprogressbar", "--cachedir", archivesDir),
		fromFiles:       line("-U", "--noprogressbar"),
		archiveSuffix:   ".pkg.tar",
		unsteady: []unsteady{{
			files:   inventory.PacmanDatabase + "/*/desc",
			varying: regexp.MustCompile(`(?m)^(%INSTALLDATE%\n)[0-9]+`), steady: "${1}" + steadyTime,
		}},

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

func pacmanFiles(ctx context.Context, list *fileList) error {
	for _, p := range list.installed {
		dir := inventory.PacmanDatabase + "/" + p.Name + "-" + p.Version
		text, err := list.text(dir + "/files")
		if err != nil {
			return err
		}
		digests, err := pacmanDigests(list, dir+"/mtree")
		if err != nil {
			return err
		}

		sections, configs := packagedb.ParseSections(text), map[string]bool{}
		for line := range strings.Lines(sections["BACKUP"]) {
			name, _, _ := strings.Cut(line, "\t")
			configs[name] = true
		}
		for name := range strings.SplitSeq(sections["FILES"], "\n") {
			if strings.HasSuffix(name, "/") {
				continue
			}
			file := File{Package: p.Key(), Config: configs[name], digest: digests[name]}
			file.special = file.digest == "" && len(digests) > 0
			if err := list.add(ctx, "/"+name, file); err != nil {
				return err
			}
		}
	}
	return nil
}

// pacmanDigests reads the checksums in a package's compressed mtree, which an old package may lack.
func pacmanDigests(list *fileList, name string) (map[string]string, error) {
	file, err := list.tree.Open(name)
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
	text := &boundedText{}
	if _, err := io.Copy(text, io.LimitReader(plain, maxAnswerSize+1)); err != nil {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	if text.overflowed {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", name, maxAnswerSize>>20)
	}
	return parseMtree(text.text.String()), list.count(text.text.Len())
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

func pacmanIdentify(file *Archive) error {
	parts := pacmanFileName.FindStringSubmatch(filepath.Base(file.Path))
	if parts == nil {
		return fmt.Errorf("%.80q is not named as pacman's packages are", filepath.Base(file.Path))
	}
	file.Name, file.Version, file.Arch = parts[1], parts[2], parts[3]
	return nil
}

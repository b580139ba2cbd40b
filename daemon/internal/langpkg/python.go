package langpkg

import (
	"cmp"
	"encoding/csv"
	"path"
	"regexp"
	"slices"
	"strings"
)

// otherInstallers leave Python's records too, but the package is theirs.
var otherInstallers = []string{"conda", "debian", "dpkg", "rpm"}

// separators are all alike in a project's name.
var separators = regexp.MustCompile(`[-_.]+`)

// pythonPackages reads the records that pip, uv, pipx and Poetry share: NAME-VERSION.dist-info, and the older egg-info.
func pythonPackages(s site) map[string]installed {
	found := map[string]installed{}

	for _, entry := range s.entries("") {
		suffix := path.Ext(entry)
		if suffix != ".dist-info" && suffix != ".egg-info" {
			continue
		}
		if slices.Contains(otherInstallers, strings.TrimSpace(s.text(entry+"/INSTALLER"))) {
			continue
		}

		home := path.Join(s.dir, entry)
		files := s.files(s.dir, recordedFiles(s.text(entry+"/RECORD")))
		files = append(files, s.files(home, strings.Split(s.text(entry+"/installed-files.txt"), "\n"))...)
		if len(files) == 0 {
			continue
		}

		name, rest, _ := strings.Cut(strings.TrimSuffix(entry, suffix), "-")
		version, _, _ := strings.Cut(rest, "-")
		name = separators.ReplaceAllString(strings.ToLower(name), "-")

		// An installation that went wrong can leave the records of two releases.
		paths := slices.Concat(found[name].paths, files, []string{home})
		found[name] = installed{cmp.Or(version, unknownVersion), home, paths}
	}
	return found
}

// recordedFiles returns the first column of a RECORD, up to any damage.
func recordedFiles(record string) (names []string) {
	rows := csv.NewReader(strings.NewReader(record))
	rows.FieldsPerRecord, rows.LazyQuotes = -1, true

	for {
		row, err := rows.Read()
		if err != nil {
			return names
		}
		names = append(names, row[0])
	}
}

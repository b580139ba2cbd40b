package stranding

import (
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

// postgresMarker holds the major version, which is the only one that can open the cluster.
const postgresMarker = "PG_VERSION"

var (
	// postgresPrograms are where distributions put the servers that can be installed side by side.
	postgresPrograms = []string{
		"/usr/lib/postgresql/*/bin/postgres", "/usr/lib/postgresql*/bin/postgres", "/usr/libexec/postgresql*/postgres",
		"/usr/pgsql-*/bin/postgres",
	}
	// postgresCatalogs belong to a server without a version in its path. They begin "# PostgreSQL 16".
	postgresCatalogs = []string{
		"/usr/share/pgsql/postgres.bki", "/usr/share/postgresql/postgres.bki",
		"/usr/local/share/postgresql/postgres.bki", "/usr/local/pgsql/share/postgres.bki",
	}
	postgresMajor = regexp.MustCompile(`\d+(\.\d+)?`)
)

func postgresMajors(tree *filetree.Tree) (majors []string) {
	for _, pattern := range postgresPrograms {
		for _, program := range tree.Glob(pattern) {
			majors = append(majors, postgresMajor.FindString(program))
		}
	}
	for _, catalog := range postgresCatalogs {
		majors = append(majors, postgresMajor.FindString(start(tree.Follow(catalog))))
	}

	slices.Sort(majors)
	return slices.DeleteFunc(slices.Compact(majors), func(major string) bool { return major == "" })
}

func (c *checker) checkPostgreSQL(markers []marker) {
	offered := postgresMajors(c.New)
	lost := slices.DeleteFunc(postgresMajors(c.Old), func(major string) bool { return slices.Contains(offered, major) })

	instead := "no PostgreSQL"
	if len(offered) > 0 {
		instead = "PostgreSQL " + strings.Join(offered, " and ") + ", which can neither start nor upgrade it"
	}
	const advice = "save it with pg_dumpall before you update, and load that afterwards; " +
		"or add a repository that has PostgreSQL %s for the new version"

	for _, m := range markers {
		// Each database of a cluster has the marker too, in base/NUMBER.
		major, isInner := strings.TrimSpace(m.text), path.Base(path.Dir(m.dir)) == "base"
		if m.name == postgresMarker && !isInner && slices.Contains(lost, major) {
			c.add(Database, m.dir, fmt.Sprintf(advice, major),
				"the cluster in %s needs PostgreSQL %s, and you would have %s", m.dir, major, instead)
		}
	}
	for _, dir := range c.unreadable {
		if len(lost) > 0 {
			c.add(Database, dir, "if it does, "+fmt.Sprintf(advice, lost[0]),
				"%s cannot be read, and may hold a cluster that needs PostgreSQL %s, which would be gone", dir, lost[0])
		}
	}
}

// server is a database whose files belong to one series of its releases.
type server struct {
	name string
	// marker is in its data folder, and packages matches the names under which distributions ship it.
	marker   string
	packages *regexp.Regexp
	dump     string
}

var servers = []server{
	{"MariaDB", "ibdata1", regexp.MustCompile(`^mariadb(-server(-core)?(-[\d.]+)?)?$`), "mariadb-dump"},
	{"MySQL", "ibdata1", regexp.MustCompile(`^(community-)?mysql(-community)?-server(-core)?(-[\d.]+)?$`), "mysqldump"},
	{"MongoDB", "WiredTiger", regexp.MustCompile(`^mongodb(-org)?(-server)?$`), "mongodump"},
}

var seriesOfVersion = regexp.MustCompile(`^(?:\d+:)?(\d+(?:\.\d+)?)`)

// series returns the first two numbers of the server's version, or "" if it is not installed.
func (s server) series(versions map[string]string) string {
	for _, name := range slices.Sorted(maps.Keys(versions)) {
		if match := seriesOfVersion.FindStringSubmatch(versions[name]); match != nil && s.packages.MatchString(name) {
			return match[1]
		}
	}
	return ""
}

func (c *checker) checkServers(markers []marker) error {
	markers = slices.DeleteFunc(slices.Clone(markers), func(m marker) bool {
		return slices.Contains(readMarkers, m.name)
	})
	if len(markers) == 0 {
		return nil
	}
	before, err := c.Packages(c.Old)
	if err != nil {
		return err
	}
	after, err := c.Packages(c.New)
	if err != nil {
		return err
	}

	for _, s := range servers {
		old, now := s.series(before), s.series(after)
		outcome := "no " + s.name
		if now != "" {
			outcome = now + ", which must convert it, with no way back"
		}

		for _, m := range markers {
			if m.name == s.marker && old != "" && old != now {
				c.add(Database, m.dir, "save it with "+s.dump+" and stop the server cleanly before you update",
					"the data in %s is of %s %s, and you would have %s", m.dir, s.name, old, outcome)
			}
		}
	}
	return nil
}

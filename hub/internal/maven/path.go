package maven

import (
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

const (
	metadataFile = "maven-metadata.xml"
	snapshot     = "-SNAPSHOT"
	maxPath      = 700
)

// location is a path in the repository, with every part checked.
type location struct {
	// group has dots. It is empty only for metadata in a top folder.
	group, artifact, version string
	// file has no checksum suffix.
	file     string
	checksum algorithm
	kind     kind
	// stamp and number are set for a numbered build of a snapshot.
	stamp  string
	number int
}

// kind tells the files of one build apart.
type kind struct{ classifier, extension string }

var (
	groupPattern   = regexp.MustCompile(`^([\w-]+(\.[\w-]+)*)?$`)
	segmentPattern = regexp.MustCompile(`^[\w][\w.+~-]*$`)
	buildPattern   = regexp.MustCompile(`^(\d{8}\.\d{6})-(\d{1,9})([.-].*)$`)
	kindPattern    = regexp.MustCompile(`^(?:-(.+?))?\.([A-Za-z][\w.-]*|\w+)$`)
)

// parsePath reads GROUP/ARTIFACT/VERSION/FILE and the paths of metadata. The
// group may be written with slashes or dots.
func parsePath(text string) (location, error) {
	folders := strings.Split(text, "/")
	at := location{file: folders[len(folders)-1]}
	folders = folders[:len(folders)-1]
	if suffix := algorithm(strings.TrimPrefix(path.Ext(at.file), ".")); slices.Contains(algorithms, suffix) {
		at.file, at.checksum = strings.TrimSuffix(at.file, "."+string(suffix)), suffix
	}
	if n := len(folders); n >= 3 && (!at.isMetadata() || strings.HasSuffix(folders[n-1], snapshot)) {
		at.version, folders = folders[n-1], folders[:n-1]
	}
	if n := len(folders); n > 0 {
		at.group, at.artifact = strings.Join(folders[:n-1], "."), folders[n-1]
	}
	unsafe := func(segment string) bool { return !segmentPattern.MatchString(segment) }
	if len(text) > maxPath || slices.ContainsFunc(strings.Split(text, "/"), unsafe) || !groupPattern.MatchString(at.group) ||
		at.artifact == "" || at.version == "" && !at.isMetadata() {
		return location{}, store.Errorf(store.ErrInvalid, "%.200q is not a Maven path: write GROUP/ARTIFACT/VERSION/FILE, in at most %d letters, digits and '._+-'", text, maxPath)
	}
	if at.isMetadata() {
		return at, nil
	}
	return at.withFile(at.file)
}

// withFile reads the name of a file in the version's folder.
func (at location) withFile(name string) (location, error) {
	at.file, at.stamp, at.number = name, "", 0
	rest, ok := strings.CutPrefix(name, at.artifact+"-"+at.version)
	if base, isSnapshot := strings.CutSuffix(at.version, snapshot); isSnapshot && !ok {
		rest, ok = strings.CutPrefix(name, at.artifact+"-"+base+"-")
		if found := buildPattern.FindStringSubmatch(rest); found != nil {
			at.stamp, rest = found[1], found[3]
			at.number, _ = strconv.Atoi(found[2])
		}
		ok = ok && at.stamp != ""
	}
	found := kindPattern.FindStringSubmatch(rest)
	if !ok || found == nil {
		return location{}, store.Errorf(store.ErrInvalid, "%q does not belong in this folder: name it %s-%s[-CLASSIFIER].EXTENSION", name, at.artifact, at.version)
	}
	at.kind = kind{found[1], found[2]}
	return at, nil
}

func (at location) isMetadata() bool { return at.file == metadataFile }

// changes reports whether the same path can have other content later.
func (at location) changes() bool {
	return at.isMetadata() || strings.HasSuffix(at.version, snapshot) && at.stamp == ""
}

func (at location) repo() storage.Repo { return repoOf(at.group, at.artifact) }

func repoOf(group, artifact string) storage.Repo {
	return storage.Repo{Protocol: Protocol, Name: group + "/" + artifact}
}

// asGroup reads the folder of an artifact's metadata as a group, which lists its plugins there.
func (at location) asGroup() string { return strings.TrimPrefix(at.group+"."+at.artifact, ".") }

func (at location) folder() string { return filePrefix + at.version + "/" }

func (at location) entry() string { return at.folder() + at.file }

// path is the usual spelling, with slashes in the group and no checksum suffix.
func (at location) path() string {
	return path.Join("/", strings.ReplaceAll(at.group, ".", "/"), at.artifact, at.version, at.file)
}

package builder

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// MirrorVariable overrides the mirror of the settings, if the caller's shell has it.
const MirrorVariable = "KARAPACE_IMAGE_MIRROR"

// Settings are a user's build.toml. They belong to the machine, not to a project.
type Settings struct {
	// Mirror stands in for the default registry. It may be empty.
	Mirror string
	Cache  buildcache.Bounds
}

// DefaultBounds hold where the settings name none.
var DefaultBounds = buildcache.Bounds{MaxBytes: 2_000_000_000, MaxAge: 14 * 24 * time.Hour}

// ReadSettings reads build.toml in the folder of the configuration. It may be missing.
func ReadSettings(configDir string) (Settings, error) {
	var file struct {
		Mirror    string  `toml:"image_mirror"`
		CacheSize string  `toml:"cache_size"`
		CacheDays *uint16 `toml:"cache_days"`
	}
	path := configDir + "/build.toml"
	if err := textfile.ReadTOML(path, &file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Settings{}, store.Errorf(store.ErrInvalid, "%v", err)
	}

	settings := Settings{Mirror: file.Mirror, Cache: DefaultBounds}
	if file.CacheDays != nil {
		settings.Cache.MaxAge = time.Duration(*file.CacheDays) * 24 * time.Hour
	}
	if file.CacheSize != "" {
		size, err := humanize.ParseBytes(file.CacheSize)
		if err != nil {
			return Settings{}, store.Errorf(store.ErrInvalid, `%s: cache_size is not a size; write "500 MB" or "10 GB"`, path)
		}
		settings.Cache.MaxBytes = int64(min(size, math.MaxInt64))
	}
	return settings, nil
}

// Mirrored returns where to get an image's repository. A mirror is [http://]HOST[/PREFIX],
// and stands in only for the default registry, as Docker's own mirrors do.
func Mirrored(repository name.Repository, mirror string) (at name.Repository, plainHTTP bool, err error) {
	if mirror = strings.TrimSpace(mirror); mirror == "" || repository.RegistryStr() != name.DefaultRegistry {
		return repository, false, nil
	}

	location, plainHTTP := strings.CutPrefix(mirror, "http://")
	host, prefix, _ := strings.Cut(strings.TrimPrefix(location, "https://"), "/")

	// The host is parsed alone: as a part of a name, one without a dot would be taken for a folder of the default registry.
	registry, hostErr := name.NewRegistry(host, name.StrictValidation)
	path := strings.TrimPrefix(strings.Trim(prefix, "/")+"/"+repository.RepositoryStr(), "/")
	_, pathErr := name.NewRepository("example.org/" + path)
	if cmp.Or(hostErr, pathErr) != nil || strings.HasSuffix(host, ":") {
		return at, false, store.Errorf(store.ErrInvalid,
			"the image mirror is not HOST[:PORT][/PREFIX], with http:// before it for one without TLS; correct %s, or image_mirror in build.toml",
			MirrorVariable)
	}
	return registry.Repo(path), plainHTTP, nil
}

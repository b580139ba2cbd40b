package packed

import (
	"errors"
	"io/fs"
	"math"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/internal/cmdline"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// Limits bounds history. The zero value keeps nothing.
type Limits struct {
	// MaxAge counts from when a version lost its name.
	MaxAge time.Duration
	// MaxBytes is for the deltas, and for the plain objects that nothing else needs.
	MaxBytes int64
}

// LimitsFile is in the daemon's configuration folder.
const LimitsFile = "history.toml"

// ReadLimits returns the user's limits, or the defaults for those that are not set.
func ReadLimits(configDir string) (Limits, error) {
	file := struct {
		MaxAge  string `toml:"max_age"`
		MaxSize string `toml:"max_size"`
	}{MaxAge: "30d", MaxSize: "2GB"}

	path := filepath.Join(configDir, LimitsFile)
	if err := textfile.ReadTOML(path, &file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Limits{}, store.Errorf(store.ErrInvalid, "%w", err)
	}

	age, err := cmdline.ParseDuration(file.MaxAge)
	if err != nil {
		return Limits{}, store.Errorf(store.ErrInvalid, "%s: max_age %w", path, err)
	}
	size, err := humanize.ParseBytes(file.MaxSize)
	if err != nil {
		return Limits{}, store.Errorf(store.ErrInvalid,
			"%s: max_size %.40q is not a size; give one such as 500MB or 2GiB", path, file.MaxSize)
	}
	return Limits{MaxAge: age, MaxBytes: int64(min(size, math.MaxInt64))}, nil
}

// IsTooOld reports whether what became history at that time has expired.
func (l Limits) IsTooOld(dropped time.Time) bool {
	return l.MaxAge == 0 || time.Since(dropped) > l.MaxAge
}

// Admits reports whether a dropped environment is recent enough to be kept.
func (l Limits) Admits(env store.Metadata) bool {
	return l.MaxBytes > 0 && !l.IsTooOld(env.UpdatedAt.Time())
}

package buildcache

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store"
)

// Bounds say how much of the cache a collection leaves.
type Bounds struct {
	// MaxBytes bounds the room that only the cache takes. What was used last stays.
	MaxBytes int64
	// MaxAge is the time since a build last used something.
	MaxAge time.Duration
}

// Pruning is a plan to bring the cache within its bounds.
type Pruning struct {
	// Keep lists the objects that the remaining results name.
	Keep []store.Digest
	// Bytes is the room that removing the cache's own files frees. The store's GC frees the objects.
	Bytes int64

	remove []string
}

// file is a result or an archive.
type file struct {
	fs.FileInfo
	dir string
}

func (c Cache) newestFirst(dirs ...string) []file {
	var files []file
	for _, dir := range dirs {
		entries, _ := os.ReadDir(c.dir + "/" + dir) // What cannot be listed is not cached.
		for _, entry := range entries {
			if info, err := entry.Info(); err == nil {
				files = append(files, file{info, dir})
			}
		}
	}

	slices.SortStableFunc(files, func(a, b file) int { return b.ModTime().Compare(a.ModTime()) })
	return files
}

// Plan decides what goes. inUse holds the tars of environments, which cost the cache
// nothing. Their steps stay whatever their age: running them again could give another id.
func (c Cache) Plan(bounds Bounds, inUse map[store.Digest]bool) Pruning {
	var plan Pruning
	room := bounds.MaxBytes
	counted := map[store.Digest]bool{}

	for _, f := range c.newestFirst(resultsDir, archivesDir) {
		path := c.dir + "/" + f.dir + "/" + f.Name()

		kept, sound := record{}, true
		if f.dir == resultsDir {
			kept, sound = readRecord(path)
		}
		if !sound {
			kept = record{}
		}

		cost, ofEnvironment := f.Size(), len(kept.Tars) > 0
		for i, tar := range kept.Tars {
			ofEnvironment = ofEnvironment && inUse[tar]
			if !inUse[tar] && !counted[tar] {
				cost += kept.Sizes[i]
			}
		}

		if fits := sound && cost <= room && time.Since(f.ModTime()) < bounds.MaxAge; !fits && !ofEnvironment {
			plan.remove = append(plan.remove, path)
			plan.Bytes += f.Size()
			continue
		}

		room -= cost
		for _, tar := range kept.Tars {
			counted[tar] = true
			plan.Keep = append(plan.Keep, tar)
		}
	}
	return plan
}

// Execute removes the files. It needs no free space.
func (p Pruning) Execute() error {
	for _, path := range p.remove {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Size returns the room of the cache's own files. The layers that it names are objects of the store.
func (c Cache) Size() (bytes int64) {
	for _, f := range c.newestFirst(resultsDir, archivesDir) {
		bytes += f.Size()
	}
	return bytes
}

// Verify returns the results and archives that do not match their checksums. No build would use them.
func (c Cache) Verify() (damaged []*store.Damage) {
	for _, f := range c.newestFirst(resultsDir, archivesDir) {
		path := c.dir + "/" + f.dir + "/" + f.Name()
		sound := strings.HasPrefix(f.Name(), ".") // It is being written.
		if f.dir == resultsDir && !sound {
			_, sound = readRecord(path)
		} else if !sound {
			sum, err := packages.ChecksumFile(path)
			sound = err == nil && sum.String() == f.Name()
		}

		if _, err := os.Lstat(path); !sound && err == nil {
			damaged = append(damaged, &store.Damage{Path: path, Cause: errors.New("it does not match its checksum")})
		}
	}
	return damaged
}

// Package buildcache remembers what builds have downloaded and made, in build/ beside the store's own folders.
//
// It owns results, which name objects of the store; package archives; the digests
// of local bases; and the folder that each name was built from. Any of its files may
// be lost or damaged at any moment, and that only costs time: a result carries a
// checksum, and an archive is checked at each use. So nothing here is synced.
package buildcache

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store"
)

// The folders of the cache.
const (
	resultsDir  = "results"
	archivesDir = "archives"
)

// Cache is one store's build cache. It is safe for concurrent use.
type Cache struct{ dir string }

// Open returns the cache of the store at root. It writes nothing.
func Open(root string) Cache { return Cache{dir: root + "/build"} }

// Key names a result by all that went into it.
type Key store.Digest

// KeyOf hashes inputs so that no two lists give the same text.
func KeyOf(inputs ...string) Key {
	return Key(store.Sum(fmt.Appendf(nil, "karapace build 1 %q", inputs)))
}

func (k Key) String() string { return store.Digest(k).String() }

// Result is what a step made, or what a base consists of.
type Result struct {
	// Tars are objects of the store, lowest first.
	Tars []store.Digest `json:"tars,omitempty"`
	// Env and Digest are a base's variables, and the digest by which a lock pins it.
	Env    []string `json:"env,omitempty"`
	Digest string   `json:"digest,omitempty"`
	// DevContainer is a base's, as in store.Manifest.
	DevContainer string `json:"devcontainer,omitempty"`
}

// record is a result as it is kept. With the sizes in it, pruning need not touch, and so pin, any object.
type record struct {
	Result
	Sizes []int64 `json:"sizes,omitempty"`
}

func (c Cache) resultPath(key Key) string { return c.dir + "/" + resultsDir + "/" + key.String() }

// Get returns a result whose objects are all there, and pins them.
func (c Cache) Get(session *store.Session, key Key) (Result, bool) {
	kept, found := readRecord(c.resultPath(key))
	if !found {
		return Result{}, false
	}
	for _, tar := range kept.Tars {
		if _, present := session.ObjectSize(tar); !present {
			return Result{}, false
		}
	}

	touch(c.resultPath(key))
	return kept.Result, true
}

// Put records a result.
func (c Cache) Put(session *store.Session, key Key, result Result) error {
	kept := record{Result: result}
	for _, tar := range result.Tars {
		size, _ := session.ObjectSize(tar)
		kept.Sizes = append(kept.Sizes, size)
	}
	return c.writeRecord(key, kept)
}

func (c Cache) writeRecord(key Key, kept record) error {
	data, err := json.Marshal(kept)
	if err != nil {
		return err
	}
	return replaceFile(c.resultPath(key), fmt.Appendf(nil, "%s\n%s", store.Sum(data), data))
}

func readRecord(path string) (kept record, found bool) {
	content, err := os.ReadFile(path)
	sum, data, _ := bytes.Cut(content, []byte("\n"))
	if err != nil || string(sum) != store.Sum(data).String() {
		return record{}, false
	}

	err = json.Unmarshal(data, &kept)
	return kept, err == nil && len(kept.Sizes) == len(kept.Tars)
}

func (c Cache) archivePath(sum packages.Checksum) string {
	return c.dir + "/" + archivesDir + "/" + sum.String()
}

// Archive links a sound archive into dir, where Prune cannot take it, and returns that path.
func (c Cache) Archive(sum packages.Checksum, dir string) (path string, found bool) {
	path = dir + "/" + sum.String()
	_ = os.Link(c.archivePath(sum), path) // It may be there from an earlier call; the checksum decides.

	if actual, err := packages.ChecksumFile(path); err != nil || actual != sum {
		_ = os.Remove(path)
		return "", false
	}
	touch(path)
	return path, true
}

// PutArchive keeps a downloaded archive, which must be on the store's file system.
func (c Cache) PutArchive(archive packages.Archive) error {
	path := c.archivePath(archive.Checksum)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}

	_ = os.Remove(path) // A damaged one may be in the way.
	if err := os.Link(archive.Path, path); err != nil && !os.IsExist(err) {
		return err
	}
	touch(path) // A download has its server's time.
	return nil
}

// touch marks a file as used. A failure only makes it expire early.
func touch(path string) { _ = os.Chtimes(path, time.Time{}, time.Now()) }

func replaceFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	defer file.Close()

	if _, err := file.Write(data); err != nil {
		return err
	}
	// A collection may have taken the unfinished file for a damaged one. That is a loss like any other.
	if err := os.Rename(file.Name(), path); err != nil && !os.IsNotExist(err) {
		return err
	}
	return nil
}

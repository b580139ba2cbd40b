// Package streams makes each delta stream once, lets clients read it while it
// grows, and keeps finished ones in a cache on disk that drops the least recently
// used. A file gets its final name only when it is whole and synced. Everything
// here can be made again, so the folder may be removed while the hub is stopped.
package streams

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

// Key names a stream. It is safe in a path.
type Key string

// KeyOf returns the key for a description of everything that a stream depends on.
func KeyOf(description string) Key {
	return Key(storage.SHA256.Sum([]byte(description)).Hex()[:40])
}

// Cache is the streams of one hub process.
type Cache struct {
	dir   string
	limit int64
	// ctx outlives requests, so a stream goes on when its first client leaves.
	ctx      context.Context
	cancel   context.CancelFunc
	makers   sync.WaitGroup
	building atomic.Int32

	mu      sync.Mutex
	streams map[Key]*stream
}

// stream's fields are guarded by the cache's mutex.
type stream struct {
	etag, path string
	size       int64
	used       time.Time
	// ended is set with the last byte or with err, and kept once the file has its final name.
	ended, kept bool
	err         error
	changed     chan struct{}
}

const (
	unfinished = ".part"
	// maxBuilding limits the streams that are being made or wait for their turn.
	maxBuilding = 256
)

// Open takes over the streams in a folder, which is held to limit bytes, or to
// the one latest stream if that is larger.
func Open(dir string, limit int64) (*Cache, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	c := &Cache{dir: dir, limit: limit, streams: map[Key]*stream{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	for _, file := range files {
		path := filepath.Join(dir, file.Name())
		key, etag, _ := strings.Cut(file.Name(), "-")
		info, err := file.Info()
		if err != nil || strings.HasSuffix(etag, unfinished) || c.streams[Key(key)] != nil {
			_ = os.Remove(path)
			continue
		}
		c.streams[Key(key)] = &stream{
			etag: etag, path: path, size: info.Size(), used: info.ModTime(), ended: true, kept: true,
		}
	}
	c.evict(limit, 1)
	return c, nil
}

// Close stops the streams that are being made.
func (c *Cache) Close() {
	c.cancel()
	c.makers.Wait()
}

// Clear drops the finished streams, to make room on a full disk.
func (c *Cache) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.evict(0, 0)
}

// evict needs the mutex. Clients that are reading a removed file go on.
func (c *Cache) evict(limit int64, spare int) {
	var total int64
	for _, s := range c.streams {
		total += s.size
	}
	if total <= limit {
		return
	}
	keys := slices.SortedFunc(maps.Keys(c.streams), func(a, b Key) int {
		return c.streams[a].used.Compare(c.streams[b].used)
	})
	for _, key := range keys[:len(keys)-spare] {
		if s := c.streams[key]; s.kept && total > limit {
			total -= s.size
			_ = os.Remove(s.path)
			delete(c.streams, key)
		}
	}
}

// Get opens a stream. If the cache lacks it, build runs in the background.
func (c *Cache) Get(key Key, build func(context.Context, io.Writer) error) (*Reader, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.streams[key]; s != nil {
		if reader, err := c.open(s); !errors.Is(err, fs.ErrNotExist) {
			return reader, err
		}
		delete(c.streams, key)
	}
	if c.building.Load() >= maxBuilding {
		return nil, store.Errorf(store.ErrBusy, "the hub has %d streams to make already; ask again later", maxBuilding)
	}
	draft, err := c.NewDraft()
	if err != nil {
		return nil, err
	}
	c.streams[key] = draft.stream
	c.building.Add(1)
	c.inBackground(func() {
		defer c.building.Add(-1)

		// The readers wait for finish, so a panic has to reach them as an error.
		draft.finish(key, panics.Catch(func() error { return build(c.ctx, draft) }))
	})
	return c.open(draft.stream)
}

// inBackground runs work that Close waits for.
func (c *Cache) inBackground(work func()) {
	c.makers.Add(1)
	panics.Go(func() {
		defer c.makers.Done()
		work()
	})
}

// Has reports whether a stream is finished or being made.
func (c *Cache) Has(key Key) bool {
	c.mu.Lock()
	defer c.mu.Unlock()

	s := c.streams[key]
	if s == nil {
		return false
	}

	// Remove may have taken the file.
	if _, err := os.Stat(s.path); errors.Is(err, fs.ErrNotExist) {
		delete(c.streams, key)
		return false
	}
	return true
}

// Remove deletes finished streams from a cache's folder, also while another process
// serves from it, and returns the bytes freed. Clients that are reading one go on.
func Remove(dir string, keys map[Key]bool) (freed int64, err error) {
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, err
	}

	for _, file := range files {
		key, _, _ := strings.Cut(file.Name(), "-")
		if !keys[Key(key)] {
			continue
		}

		info, err := file.Info()
		if err == nil && os.Remove(filepath.Join(dir, file.Name())) == nil {
			freed += info.Size()
		}
	}
	return freed, nil
}

func (c *Cache) open(s *stream) (*Reader, error) {
	file, err := os.Open(s.path)
	if err != nil {
		return nil, err
	}
	s.used = time.Now()
	// The file's time carries the order of use over a restart.
	_ = os.Chtimes(s.path, s.used, s.used)
	return &Reader{c, s, file}, nil
}

// Draft is a stream being written.
type Draft struct {
	cache  *Cache
	stream *stream
	file   *os.File
}

// NewDraft starts a stream that nobody sees before Keep.
func (c *Cache) NewDraft() (*Draft, error) {
	s := &stream{etag: rand.Text(), changed: make(chan struct{})}
	s.path = filepath.Join(c.dir, "new-"+s.etag+unfinished)
	file, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	return &Draft{c, s, file}, nil
}

// Write implements io.Writer.
func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.file.Write(p)
	d.change(func(s *stream) { s.size += int64(n) })
	return n, err
}

func (d *Draft) change(edit func(*stream)) {
	d.cache.mu.Lock()
	defer d.cache.mu.Unlock()
	edit(d.stream)
	close(d.stream.changed)
	d.stream.changed = make(chan struct{})
}

// Keep makes a whole draft the stream for a key, unless there is one already.
func (d *Draft) Keep(key Key) {
	d.change(func(s *stream) {
		s.used = time.Now()
		if d.cache.streams[key] == nil {
			d.cache.streams[key] = s
		}
	})
	d.cache.inBackground(func() { d.finish(key, nil) })
}

// Discard drops a draft instead of Keep.
func (d *Draft) Discard() { d.finish("", context.Canceled) }

func (d *Draft) finish(key Key, err error) {
	defer d.file.Close()
	c := d.cache
	if err == nil {
		d.change(func(s *stream) { s.ended = true })
		err = d.file.Sync()
	}
	d.change(func(s *stream) {
		final := filepath.Join(c.dir, string(key)+"-"+s.etag)
		if err == nil && c.streams[key] == s && os.Rename(s.path, final) == nil {
			s.path, s.kept = final, true
			c.evict(c.limit, 1)
			return
		}
		_ = os.Remove(s.path)
		if !s.ended {
			s.ended, s.err = true, err
		}
		if c.streams[key] == s {
			delete(c.streams, key)
		}
		if storage.IsFull(err) {
			c.evict(0, 0)
		}
	})
}

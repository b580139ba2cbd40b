package buildcache

import (
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"karapace.org/karapace/daemon/internal/lockfile"
)

// settleTime is the coarsest step of a file system's clock. A younger file could change again with no trace in its times.
const settleTime = 2 * time.Second

// FileState stands for a file's content without reading it. The zero value is a file for which nothing can.
type FileState struct{ key Key }

// Identify must be called before the file is read. Any write changes the inode's
// time, which no program can set. reading tells apart the digests of one file.
func Identify(info fs.FileInfo, reading string) FileState {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || !info.Mode().IsRegular() || time.Since(time.Unix(stat.Ctim.Unix())) <= settleTime {
		return FileState{}
	}
	return FileState{KeyOf("digest", reading, fmt.Sprint(stat.Dev, stat.Ino, stat.Size, stat.Mtim, stat.Ctim))}
}

// DigestOf spares a build that has nothing to do from reading a large base.
func (c Cache) DigestOf(state FileState) (lockfile.BaseDigest, bool) {
	kept, found := readRecord(c.resultPath(state.key))
	if found {
		touch(c.resultPath(state.key))
	}
	return lockfile.BaseDigest(kept.Digest), found
}

// PutDigest records what a file held in that state.
func (c Cache) PutDigest(state FileState, digest lockfile.BaseDigest) error {
	if state == (FileState{}) {
		return nil
	}
	return c.writeRecord(state.key, record{Result: Result{Digest: string(digest)}})
}

package store

import (
	"time"

	"golang.org/x/sys/unix"
)

// metadataCache spares a listing the parsing and hashing of records that have not
// changed. Verify and GC empty it first, so they judge what is on the disk.
// s.records guards it.
type metadataCache map[EnvID]cachedMetadata

type cachedMetadata struct {
	stamp fileStamp
	env   Metadata
}

type fileStamp struct {
	inode   uint64
	changed unix.Timespec
}

// clockTick is more than the grain of file times. A file younger than this could change again unnoticed.
const clockTick = 50 * time.Millisecond

// stampOf returns a file's stamp, and whether any later change is sure to give it another.
func stampOf(dir int, name string) (stamp fileStamp, settled bool) {
	var stat unix.Stat_t
	settled = unix.Fstatat(dir, name, &stat, 0) == nil && time.Since(time.Unix(stat.Ctim.Unix())) > clockTick
	return fileStamp{stat.Ino, stat.Ctim}, settled
}

// listedMetadata is readMetadata through the cache; dir is the open metadata folder.
func (s *Store) listedMetadata(dir int, id EnvID) (Metadata, error) {
	stamp, settled := stampOf(dir, id.String())
	if cached := s.listed[id]; settled && cached.stamp == stamp {
		return cached.env, nil
	}
	env, err := s.readMetadata(id)
	delete(s.listed, id)
	if settled && err == nil {
		s.listed[id] = cachedMetadata{stamp, env}
	}
	return env, err
}

// listAfresh is List with every record read again.
func (s *Store) listAfresh() (Listing, error) {
	s.records.Lock()
	defer s.records.Unlock()
	clear(s.listed)
	s.snapshots.Store(nil)
	return s.list()
}

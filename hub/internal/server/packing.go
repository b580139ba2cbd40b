package server

import (
	"context"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"

	"karapace.org/karapace/hub/internal/envs/deltas"
	"karapace.org/karapace/hub/internal/packing"
	"karapace.org/karapace/hub/internal/regularly"
)

func (h *Hub) streamsDir() string { return filepath.Join(h.Config.Data, "cache") }

func (h *Hub) packer(streams *deltas.Streams) packing.Runs {
	return packing.Runs{Store: h.Store, Log: h.Log, Streams: streams, StreamsDir: h.streamsDir()}
}

// packing is off when GC is: an operator who copies the index
// and then the blobs turns GC off so that no file goes in between.
func (h *Hub) packing(streams *deltas.Streams) regularly.Task {
	if h.Config.GC.Interval.Duration == 0 {
		return regularly.Task{}
	}
	return h.packer(streams).Task()
}

// packAll is for a command, which may run beside the process that serves.
func (h *Hub) packAll(ctx context.Context) (packing.Result, error) {
	// Files are private to whoever writes them, so the hub could not read the only copy of a version.
	if h.Config.Storage.S3 == nil && !isOurs(filepath.Join(h.Config.Data, "content")) {
		h.Log.Warn("nothing was packed, because the blobs belong to another user; run gc as that user")
		return packing.Result{}, nil
	}

	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(baseMemory + encoderMemory)
	}
	return h.packer(deltas.New(h.Store, nil, 1)).Pack(ctx)
}

// isOurs is false only for a file that is known to be another user's.
func isOurs(path string) bool {
	var info syscall.Stat_t
	if err := syscall.Stat(path, &info); err != nil {
		return true
	}
	return int(info.Uid) == os.Geteuid()
}

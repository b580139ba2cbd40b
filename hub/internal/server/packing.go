package server

import (
	"context"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"

	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/packing"
	"karapace.org/karapace/hub/internal/upstream"
)

func (h *Hub) streamsDir() string { return filepath.Join(h.Config.Data, "cache") }

// packRegularly returns a serving hub's task of packing. It is off when GC is: an operator
// who copies the index and then the blobs turns GC off so that no file goes in between.
func (h *Hub) packRegularly(environments *envs.Server) func(context.Context) {
	return func(ctx context.Context) {
		if h.Config.GC.Interval.Duration > 0 {
			environments.PackRegularly(ctx, h.streamsDir(), h.Log)
		}
	}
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
	return envs.New(h.Store, upstream.Origins{}, nil, 1).Pack(ctx, h.streamsDir(), h.Log)
}

// isOurs is false only for a file that is known to be another user's.
func isOurs(path string) bool {
	var info syscall.Stat_t
	if err := syscall.Stat(path, &info); err != nil {
		return true
	}
	return int(info.Uid) == os.Geteuid()
}

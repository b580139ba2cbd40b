package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
)

// memoryLimit makes the garbage collector work harder before the daemon passes 128 MB.
const memoryLimit = 80 << 20

// tuneRuntime leaves alone what the environment or a CPU quota has set.
func tuneRuntime() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit)
	}
	// An encoder keeps a goroutine on every core. Without one slot more, the one that
	// sends its frames waits 10 ms for each turn, so that a fast link seems slow and
	// the encoder goes on compressing for it.
	if cores := runtime.NumCPU(); os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) == cores {
		runtime.GOMAXPROCS(cores + 1)
	}
}

// Command karapace-hub is the team server. docs/hub/guide.md is its guide.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"karapace.org/karapace/hub"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(hub.Main(ctx, os.Args))
}

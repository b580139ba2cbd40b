// Command hubbench measures karapace-hub on loopback: under load beside
// docker-registry, and with one large object. It works in a temporary folder and
// fails if any answer is wrong. docs/hub/performance.md has the method and figures.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"
)

func main() {
	hub := flag.String("hub", "bin/karapace-hub", "the program to measure")
	clients := flag.Int("clients", 64, "concurrent clients")
	duration := flag.Duration("duration", 2*time.Second, "length of each of a row's three rounds; 0 skips the load")
	object := flag.String("object", "540MB", "size of the large object; 0 skips it")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	err := run(ctx, *hub, *clients, *duration, *object)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "hubbench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, hub string, clients int, duration time.Duration, object string) error {
	size, err := humanize.ParseBytes(object)
	if err != nil {
		return fmt.Errorf("-object: %w", err)
	}
	dir, err := os.MkdirTemp("", "hubbench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if duration > 0 {
		if err := measureLoad(ctx, dir, hub, clients, duration); err != nil {
			return err
		}
	}
	if size == 0 {
		return nil
	}
	return measureObject(ctx, dir, hub, int64(size))
}

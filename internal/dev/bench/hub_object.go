package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// measureHubObject times what a push and a pull of a root file system ask of the hub.
func measureHubObject(l *lab) error {
	size, err := humanize.ParseBytes(*objectSize)
	if err != nil {
		return fmt.Errorf("-object: %w", err)
	}
	hub := startGuardedHub(l)
	if l.err != nil {
		return l.err
	}
	ctx := context.Background()
	heading("One object on the hub", humanize.Bytes(size), "Seconds", "Peak memory so far")
	timed := func(name string, e exchange) error {
		start := time.Now()
		_, err := hub.do(ctx, e)
		if err == nil && name != "" {
			row(name, fmt.Sprintf("%.2f", time.Since(start).Seconds()), hub.peakMemory())
		}
		return err
	}
	file, err := os.Create(filepath.Join(l.dir, "scratch"))
	if err != nil {
		return err
	}
	defer file.Close()
	var keys [2]store.Digest
	for version, name := range []string{"Upload, verify and sync", ""} {
		if keys[version], err = writeVersion(file, int64(size), version); err != nil {
			return err
		}
		body, err := os.Open(file.Name())
		if err != nil {
			return err
		}
		path := "/" + wire.Blob{Kind: wire.Object, Key: keys[version]}.Path()
		if err := timed(name, exchange{method: http.MethodPut, path: path, body: body}); err != nil {
			return err
		}
	}
	get := func(name, path string) error {
		return timed(name, exchange{method: http.MethodGet, path: "/" + path, into: &drain{}})
	}
	return errors.Join(
		get("Download", wire.Blob{Kind: wire.Object, Key: keys[0]}.Path()),
		get("Download compressed, first time", wire.DeltaPath(keys[0], wire.Base{})),
		get("Download compressed, from the cache", wire.DeltaPath(keys[0], wire.Base{})),
		get("Download a delta, first time", wire.DeltaPath(keys[1], wire.Base(keys[0]))),
	)
}

// writeVersion fills a file with seeded bytes that compress to about half.
// Versions differ in one block of every twenty.
func writeVersion(file *os.File, size int64, version int) (store.Digest, error) {
	hash, block := store.NewHasher(), make([]byte, 1<<20)
	out := io.MultiWriter(io.NewOffsetWriter(file, 0), hash)
	for n := int64(0); n<<20 < size; n++ {
		seed := [32]byte{byte(n), byte(n >> 8), byte(n >> 16)}
		if n%20 == 0 {
			seed[3] = byte(version)
		}
		_, _ = rand.NewChaCha8(seed).Read(block)
		for i := range block {
			block[i] &= 0x0f
		}
		if _, err := out.Write(block[:min(int64(len(block)), size-n<<20)]); err != nil {
			return store.Digest{}, err
		}
	}
	return store.Digest(hash.Sum(nil)), file.Sync()
}

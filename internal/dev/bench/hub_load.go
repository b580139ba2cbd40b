package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	images = 100
	rounds = 3
)

// item is something to ask for, and the size that the answer must have.
type item struct {
	path string
	size int
}

type workload struct {
	name, method string
	items        []item
}

// measureHubLoad has many clients ask the hub and docker-registry for the same images.
func measureHubLoad(l *lab) error {
	hub, registry := startGuardedHub(l), startCachingRegistry(l)
	if l.err != nil {
		return l.err
	}
	ctx := context.Background()
	if _, err := fill(ctx, registry); err != nil {
		return err
	}
	workloads, err := fill(ctx, hub)
	if err != nil {
		return err
	}

	heading("The hub under load", fmt.Sprintf("Requests a second, %d clients", *clients),
		"karapace-hub", "docker-registry", "Ratio")
	for _, w := range workloads {
		rates := map[*server][]float64{}
		for range rounds {
			for _, s := range []*server{hub, registry} {
				rate, err := hammer(ctx, s, w, *clients, *duration)
				if err != nil {
					return err
				}
				rates[s] = append(rates[s], rate)
			}
		}
		ours, theirs := median(rates[hub]), median(rates[registry])
		row(w.name, fmt.Sprintf("%.0f", ours), fmt.Sprintf("%.0f", theirs), fmt.Sprintf("%.1f", ours/theirs))
	}
	row("Peak memory", hub.peakMemory(), registry.peakMemory(), "")
	return nil
}

// fill pushes the same seeded images to any server, and returns the workloads over them.
func fill(ctx context.Context, s *server) ([]workload, error) {
	var manifests, small, large []item
	noise := rand.NewChaCha8([32]byte{})
	for i := range images {
		repo := fmt.Sprintf("/v2/team/app%d", i%10)
		var descriptors []string
		for _, part := range []struct {
			list *[]item
			size int
		}{{&small, 4 << 10}, {&large, 1 << 20}} {
			data := make([]byte, part.size)
			_, _ = noise.Read(data)
			digest := fmt.Sprintf("sha256:%x", sha256.Sum256(data))
			if err := pushBlob(ctx, s, repo, digest, data); err != nil {
				return nil, err
			}
			*part.list = append(*part.list, item{repo + "/blobs/" + digest, part.size})
			descriptors = append(descriptors, fmt.Sprintf(`"digest":%q,"size":%d`, digest, part.size))
		}
		manifest := fmt.Sprintf(`{"schemaVersion":2,"mediaType":%q,`+
			`"config":{"mediaType":"application/vnd.oci.image.config.v1+json",%s},`+
			`"layers":[{"mediaType":"application/vnd.oci.image.layer.v1.tar+gzip",%s}]}`,
			manifestType, descriptors[0], descriptors[1])
		manifests = append(manifests, item{fmt.Sprintf("%s/manifests/v%d", repo, i), len(manifest)})
		put := exchange{method: http.MethodPut, path: manifests[i].path, body: strings.NewReader(manifest)}
		if _, err := s.do(ctx, put); err != nil {
			return nil, err
		}
	}
	return []workload{
		{"GET manifest by tag", http.MethodGet, manifests}, {"HEAD blob", http.MethodHead, large},
		{"GET blob, 4 KiB", http.MethodGet, small}, {"GET blob, 1 MiB", http.MethodGet, large},
	}, nil
}

func pushBlob(ctx context.Context, s *server, repo, digest string, data []byte) error {
	started, err := s.do(ctx, exchange{method: http.MethodPost, path: repo + "/blobs/uploads/"})
	if err != nil {
		return err
	}
	location, query, _ := strings.Cut(started.header.Get("Location"), "?")
	path := location + "?digest=" + digest + "&" + query
	_, err = s.do(ctx, exchange{method: http.MethodPut, path: path, body: bytes.NewReader(data)})
	return err
}

// hammer returns the requests a second that some clients get, each on its own connection.
func hammer(ctx context.Context, s *server, r workload, clients int, duration time.Duration) (float64, error) {
	var count atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for range clients {
		group.Go(func() error {
			var sink drain
			for time.Since(start) < duration {
				wanted := r.items[count.Add(1)%int64(len(r.items))]
				got, err := s.do(ctx, exchange{method: r.method, path: wanted.path, into: &sink})
				if err != nil {
					return err
				}
				if r.method == http.MethodGet && got.size != int64(wanted.size) {
					return fmt.Errorf("%s%s gave %d bytes, not %d", s.url, wanted.path, got.size, wanted.size)
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return float64(count.Load()) / time.Since(start).Seconds(), err
}

// drain drops bytes in large reads, so that the clients take little of the machine.
type drain [256 << 10]byte

func (d *drain) Write(p []byte) (int, error) { return len(p), nil }

func (d *drain) ReadFrom(r io.Reader) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{d}, r, d[:])
}

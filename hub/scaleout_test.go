package hub

import (
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

func TestTwoHubsShareS3AndPostgreSQL(t *testing.T) {
	t.Parallel()
	s3, _ := hubtest.StartS3(t)
	config := fmt.Sprintf("gc.interval = '200ms'\n[storage]\npostgres = %q\n[storage.s3]\nurl = %q\nbucket = %q\naccess_key = %q\nsecret_key = %q",
		hubtest.StartPostgres(t), s3.URL, s3.Bucket, s3.AccessKey, s3.SecretKey)
	single, a, moved := hubtest.Start(t, ""), hubtest.New(t, config), environment("from the single hub")
	single.Push(moved, "moved")
	a.Run("restore", single.Data)
	a.Start()
	b := hubtest.Start(t, config)
	b.Pull("moved", moved)

	old, updated := versions()
	a.Do("PUT", hubtest.ObjectPath(old), old).Expect(200)
	cutUpload(t, a, uploadPath(updated), hubtest.EncodeDelta(t, updated, nil, 0), 1<<20)
	offset := offsetOf(t, b.Client, updated)
	if offset == 0 {
		t.Error("the second hub knows nothing of the upload")
	}
	b.Do("PUT", uploadPath(updated), hubtest.EncodeDelta(t, updated, old, offset)).Expect(200)
	a.Get(hubtest.DeltaPath(updated, old)).ExpectDelta(updated, old)
	a.Get(hubtest.ObjectPath(updated), "Range: bytes=3000000-").Expect(206, string(updated[3000000:]))

	viaA := a.User("writer", "writer")
	viaB := viaA.At(b.URL)
	b.Get("/v2/").Expect(401)
	upload := viaA.StartUpload("app")
	viaA.Do("PATCH", upload, old[:1000]).Expect(202)
	viaB.Do("PATCH", upload, old[1000:2000]).Expect(202)
	viaB.Do("PUT", upload+"?digest="+hubtest.SHA256(old), old[2000:]).Expect(201)
	viaA.Get("/v2/app/blobs/"+hubtest.SHA256(old)).Expect(200, string(old))

	checks := killUnderLoad(t, a, "load", 150, viaA, viaB)
	for _, check := range checks {
		check(viaB)
	}
	b.Run("verify")
	a.Start()
	checks[len(checks)-1](viaA)

	backup := hubtest.New(t, "")
	backup.Data = filepath.Join(backup.Data, "backup")
	b.Run("backup", backup.Data)
	backup.Start()
	for _, check := range checks {
		check(viaA.At(backup.URL))
	}
}

func TestKillsLoseNothingThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "gc.interval = '20ms'")
	var checks []func(hubtest.Client)
	for round := range 8 {
		checks = append(checks, killUnderLoad(t, h, fmt.Sprint(round), 10+7*round, h.Client)...)
		h.Start()
	}
	h.Run("gc")
	for _, check := range checks {
		check(h.Client)
	}
	h.Run("verify")
}

// killUnderLoad kills a hub once the clients have had some writes acknowledged,
// and returns a check for each of those.
func killUnderLoad(t *testing.T, victim *hubtest.Hub, label string, writes int, clients ...hubtest.Client) (checks []func(hubtest.Client)) {
	var mu sync.Mutex
	var killed atomic.Bool
	var pushers sync.WaitGroup
	push := func(via hubtest.Client, name string) bool {
		e, image := environment(name), hubtest.NewImage([]byte(name))
		put := func(method, path, location string, data []byte) bool {
			answer := via.Do(method, path, data, hubtest.ManifestType)
			if answer.Status/100 != 2 {
				if via.URL != victim.URL || answer.Err == nil {
					t.Errorf("%s: %d %s %v", path, answer.Status, answer.Body, answer.Err)
				}
				return false
			}
			mu.Lock()
			defer mu.Unlock()
			checks = append(checks, func(c hubtest.Client) { c.Get(location).Expect(200, string(data)) })
			return true
		}
		at := func(path string, data []byte) bool { return put("PUT", path, path, data) }
		blob := func(data []byte) bool {
			return put("POST", "/v2/app/blobs/uploads/?digest="+hubtest.SHA256(data), "/v2/app/blobs/"+hubtest.SHA256(data), data)
		}
		return at(hubtest.ObjectPath(e.Object), e.Object) && at(hubtest.ObjectPath(e.Manifest.Encode()), e.Manifest.Encode()) &&
			at(e.LayerPath(), e.Layer.Encode()) && at(e.Path(), e.Encode()) && at("/tags/dev@"+name, storage.Encode(e.Entry())) &&
			blob(image.Config) && blob(image.Layer) && at("/v2/app/manifests/"+name, image.Manifest)
	}
	for i := range 8 {
		pushers.Go(func() {
			via := clients[i%len(clients)]
			for n := 0; push(via, fmt.Sprintf("%s-%d-%d", label, i, n)) && !killed.Load(); {
				n++
			}
		})
	}
	rig.Eventually(t, "load", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(checks) > writes || t.Failed()
	})
	victim.Kill()
	killed.Store(true)
	pushers.Wait()
	for _, survivor := range clients[1:] {
		push(survivor, "after")
	}
	return checks
}

package hub

import (
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
)

// One server of each kind serves all of these, since starting them takes longest.
func TestOnPostgreSQLAndS3(t *testing.T) {
	t.Parallel()
	s3, _ := hubtest.StartS3(t)
	postgres := hubtest.StartPostgres(t, "default_transaction_isolation=repeatable read")

	for name, test := range map[string]func(*testing.T, backends){
		"shared":   twoHubsShareTheData,
		"drill":    aRestoreDrillCannotHarmTheLiveBucket,
		"released": dataOfTheFirstReleaseMigrates,
		"second":   dataOfTheSecondReleaseMigrates,
	} {
		t.Run(name, func(t *testing.T) {
			b := backends{server: postgres, database: hubtest.CopyDatabase(t, postgres, "template0", name), s3: s3}
			b.s3.Prefix = name
			test(t, b)
		})
	}
}

// backends is an empty database on a server, and an empty folder of a bucket.
type backends struct {
	server, database string
	s3               storage.S3
}

func twoHubsShareTheData(t *testing.T, on backends) {
	config := "gc.interval = '200ms'\n" + hubtest.Backends(hubtest.StartPool(t, on.database), on.s3)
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

	loginsStopAtTheLimit(t, viaA, viaB)

	checks := killUnderLoad(t, a, "load", 60, viaA, viaB)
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

func aRestoreDrillCannotHarmTheLiveBucket(t *testing.T, on backends) {
	live, app := hubtest.Start(t, hubtest.Backends(on.database, on.s3)), image("layer")
	live.PushImage("app", "v1", app)
	backup := filepath.Join(rig.TempDir(t), "backup")
	live.Run("backup", backup)
	live.Stop()

	empty := hubtest.CopyDatabase(t, on.server, "template0", "empty")
	for _, index := range []string{empty, ""} {
		drill := hubtest.New(t, hubtest.Backends(index, on.s3))
		expectFailure(t, drill.Try("", "restore", backup), 2, "belongs to another index")
	}

	dumped := hubtest.New(t, hubtest.Backends(hubtest.CopyDatabase(t, on.server, "drill", "dumped"), on.s3))
	expectFailure(t, dumped.Try("", "serve", "--listen", "127.0.0.1:0"), 2, "--take-over-blobs")
	expectFailure(t, dumped.Try("", "gc", "--grace", "0s"), 2, "belongs to another index")
	live.Start()
	live.PullImage("app", "v1", app)

	// After a real loss the copy takes over, and the old index can delete nothing.
	dumped.Run("verify", "--take-over-blobs")
	expectFailure(t, live.Try("", "gc"), 2, "belongs to another index")
	dumped.Start()
	dumped.PullImage("app", "v1", app)
}

// Release 0.1.0 itself fills the database and the bucket.
func dataOfTheFirstReleaseMigrates(t *testing.T, on backends) {
	h := hubtest.New(t, hubtest.Backends(on.database, on.s3))
	h.Program = filepath.Join(rig.Release1.Programs(t), "karapace-hub")
	h.Run("restore", fixtures.Extract(t, "released/hub-0.1.0.tar.gz", rig.TempDir(t)))
	h.Start()

	writer := releasedWriter(h)
	writer.Do("PUT", "/maven/team/lib/1.0/lib-1.0.jar", []byte("classes")).Expect(201)

	h.Program = ""
	expectFailure(t, h.Try("", "verify"), 3, "an older hub is serving")
	h.Stop()
	h.Start()
	writer.Get("/maven/team/lib/1.0/lib-1.0.jar").Expect(200, "classes")
	expectReleasedData(t, h, writer)

	h.Program = filepath.Join(rig.Release1.Programs(t), "karapace-hub")
	expectFailure(t, h.Try("", "verify"), 1, "use a newer karapace-hub")
}

func TestTheSecondSchemaMigratesOnSQLite(t *testing.T) {
	t.Parallel()
	secondSchemaMigrates(t, "")
}

func dataOfTheSecondReleaseMigrates(t *testing.T, on backends) {
	secondSchemaMigrates(t, hubtest.Backends(on.database, on.s3))
}

// Release 0.2.0 itself fills the index, with more records than it counted.
func secondSchemaMigrates(t *testing.T, backends string) {
	h := hubtest.New(t, "quotas = [{account = '*', limit = '100KB'}]\n"+backends)
	h.Program = filepath.Join(rig.Release2.Programs(t), "karapace-hub")
	h.Start()
	lead, wordy := h.User("lead", "writer"), h.User("wordy", "writer")
	lead.Push(environment("first"), "dev")
	lead.Push(environment("second"), "dev")
	lead.PushImage("app", "v1", image("layer"))
	wordy.Do("PUT", "/npm/ui", describedPackage("1.0.0", 300_000)).Expect(201)
	token := h.Token("lead")
	h.Stop()

	h.Program = ""
	h.Start()
	h.Run("verify")
	h.Get("/whoami", "X-API-Key: "+token).Expect(200, "lead")
	lead.Pull("dev", environment("second"))
	lead.PullImage("app", "v1", image("layer"))
	lead.Get("/npm/ui/1.0.0").Expect(200, "xxxx")
	lead.Push(environment("third"), "dev")
	rig.Equal(t, len(historyOf(t, lead, "dev@latest")), 3)
	wordy.Do("PUT", "/npm/ui", describedPackage("2.0.0", 1)).Expect(403, "the account wordy")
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

package hub

import (
	"database/sql"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/wire"
)

// roomTaken measures the blobs' files and the pages that the index uses, whatever the hub has counted.
func roomTaken(t *testing.T, h *hubtest.Hub) (size int64) {
	index, err := sql.Open("sqlite", filepath.Join(h.Data, "index.db")+"?_pragma=busy_timeout(60000)")
	rig.Check(t, err)
	defer index.Close()
	rig.Check(t, index.QueryRow(`SELECT (page_count - freelist_count) * page_size
		FROM pragma_page_count, pragma_freelist_count, pragma_page_size`).Scan(&size))

	files, err := filepath.Glob(filepath.Join(h.Data, "content/*/*/*"))
	rig.Check(t, err)
	for _, file := range files {
		info, err := os.Stat(file)
		rig.Check(t, err)
		size += info.Size()
	}
	return size
}

func describedPackage(version string, size int) []byte {
	manifest := fmt.Sprintf(`{"name":"ui","version":%q,"description":%q}`, version, strings.Repeat("x", size))
	return rig.Tarball("package/package.json", manifest)
}

// Each of these leaves bytes that are in no blob, or in none that stays linked.
func TestNoWayOfStoringGetsPastAQuota(t *testing.T) {
	t.Parallel()
	const limit = 100_000
	e, app := environment("tree"), image("layer")
	signed := func(i int) []byte {
		value := e.Entry()
		value.Signature = wire.Signature(fmt.Sprint(i, strings.Repeat("s", 15_000)))
		return storage.Encode(value)
	}
	noise := func(i int) []byte { return rig.Noise(uint64(i), 20_000) }

	for name, way := range map[string]struct {
		times int
		store func(c hubtest.Client, i int) hubtest.Response
	}{
		"npm descriptions": {20, func(c hubtest.Client, i int) hubtest.Response {
			return c.Do("PUT", "/npm/ui", describedPackage(fmt.Sprint("1.0.", i), 30_000))
		}},
		"tags with long values": {30, func(c hubtest.Client, i int) hubtest.Response {
			return c.Do("PUT", fmt.Sprint("/tags/dev@", i), signed(i))
		}},
		"the history of a tag": {30, func(c hubtest.Client, i int) hubtest.Response {
			c.Do("DELETE", "/tags/dev@again", nil)
			return c.Do("PUT", "/tags/dev@again", signed(i))
		}},
		"image tags": {10, func(c hubtest.Client, i int) hubtest.Response {
			var query string
			for n := range 100 {
				query += fmt.Sprintf("&tag=%d-%d", i, n)
			}
			return c.Do("PUT", "/v2/app/manifests/v1?"+query, app.Manifest, hubtest.ManifestType)
		}},
		"empty Maven files": {100, func(c hubtest.Client, i int) hubtest.Response {
			artifact := fmt.Sprint(strings.Repeat("a", 200), i)
			return c.Do("PUT", "/maven/team/"+artifact+"/1/"+artifact+"-1.jar", nil)
		}},
		"overwritten snapshots": {20, func(c hubtest.Client, i int) hubtest.Response {
			return c.Do("PUT", "/maven/team/lib/1-SNAPSHOT/lib-1-SNAPSHOT.jar", noise(i))
		}},
		"deleted blobs": {20, func(c hubtest.Client, i int) hubtest.Response {
			defer c.Do("DELETE", "/v2/app/blobs/"+hubtest.SHA256(noise(i)), nil)
			return c.Do("POST", "/v2/app/blobs/uploads/?digest="+hubtest.SHA256(noise(i)), noise(i))
		}},
		"manifests without their parts": {20, func(c hubtest.Client, i int) hubtest.Response {
			padded := string(image(fmt.Sprint(i)).Manifest) + strings.Repeat(" ", 20_000)
			c.Do("PUT", "/v2/app/manifests/v2", []byte(padded), hubtest.ManifestType).Expect(400, "push that first")
			return c.Get("/v2/")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := hubtest.Start(t, fmt.Sprintf("[[quotas]]\naccount = '*'\nlimit = '%d'", limit))
			ci := h.User("ci", "writer")
			ci.Push(e, "dev")
			ci.PushImage("app", "v1", app)

			before := roomTaken(t, h)
			for i := range way.times {
				if answer := way.store(ci, i); answer.Status/100 != 2 {
					answer.Expect(403, "over its quota")
				}
			}
			// Some records are free, and the index fills its pages only in part.
			if grown := roomTaken(t, h) - before; grown > 2.5*limit {
				t.Errorf("under a quota of %d bytes the hub grew by %d", limit, grown)
			}
		})
	}
}

func TestRecordsThatFillAQuotaCanBeDeletedAndMakeRoom(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	h.Push(environment("tree"), "dev@a", "dev@b")
	h.Do("PUT", "/npm/ui", describedPackage("1.0.0", 300_000)).Expect(201)
	h.Do("PUT", "/npm/ui", describedPackage("2.0.0", 10)).Expect(201)
	h.Do("PUT", "/npm/-/package/ui/dist-tags/old", []byte(`"1.0.0"`)).Expect(200)
	h.Stop()
	h.Configure("[[quotas]]\nlimit = '100KB'")
	h.Start()

	h.Do("PUT", "/npm/ui", describedPackage("3.0.0", 10)).Expect(403, "over its quota")
	h.Do("DELETE", "/tags/dev@a", nil).Expect(200)
	h.Do("DELETE", "/npm/-/package/ui/dist-tags/old", nil).Expect(200)
	h.Do("DELETE", "/npm/ui/-/ui-1.0.0.tgz/-rev/4-0", nil).Expect(200)
	h.Do("PUT", "/npm/ui", describedPackage("3.0.0", 10)).Expect(201)
}

type endless struct{ sent atomic.Int64 }

func (e *endless) Read(p []byte) (int, error) {
	e.sent.Add(int64(len(p)))
	return len(p), nil
}

func TestAnUploadOfUnknownLengthStopsSoonAfterTheQuota(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[quotas]]\nlimit = '1MB'")

	var body endless
	if answer := h.Stream("PATCH", h.StartUpload("app"), io.LimitReader(&body, 200<<20)); answer.Err == nil {
		answer.Expect(403, "over its quota")
	}
	if sent := body.sent.Load(); sent > 100<<20 {
		t.Errorf("the hub took %d MiB", sent>>20)
	}
}

func TestAPublishCannotBringMoreTagsThanTheLimit(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")

	tags := map[string]string{}
	for i := range 1001 {
		tags[fmt.Sprint("tag-", i)] = "1.0.0"
	}
	document := fmt.Sprintf(`{"name":"ui","dist-tags":%s,"versions":{"1.0.0":{"name":"ui","version":"1.0.0"}},
		"_attachments":{"ui.tgz":{"data":%s}}}`, storage.Encode(tags), storage.Encode(describedPackage("1.0.0", 1)))
	h.Do("PUT", "/npm/ui", []byte(document)).Expect(400, "limit of 1000 tags")
}

func TestParallelLoginsStopAtTheLimitOfTokens(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	loginsStopAtTheLimit(t, h.User("lead"))
}

// loginsStopAtTheLimit takes one account's clients of hubs that share their data.
func loginsStopAtTheLimit(t *testing.T, clients ...hubtest.Client) {
	var made, refused atomic.Int32
	var logins sync.WaitGroup
	for i := range 12 {
		c := clients[i%len(clients)]
		logins.Go(func() {
			for range 10 {
				answer := c.Do("PUT", "/npm/-/user/org.couchdb.user:"+c.Name,
					fmt.Appendf(nil, `{"name":%q,"password":%q}`, c.Name, c.Password))
				if answer.Status == 201 {
					made.Add(1)
				} else if strings.Contains(answer.Body, "limit of 100 tokens") {
					refused.Add(1)
				}
			}
		})
	}
	logins.Wait()
	rig.Equal(t, [2]int32{made.Load(), refused.Load()}, [2]int32{100, 20})
}

package npm

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

const asJSON = "Accept: application/json"

func tarballOf(name, version string) []byte {
	return rig.Tarball("package/package.json", fmt.Sprintf(`{"name":%q,"version":%q}`, name, version), "package/index.js", version)
}

func publishBare(c hubtest.Client, name, version string) hubtest.Response {
	return c.Do("PUT", "/npm/"+name, tarballOf(name, version))
}

// documentOf returns what npm publish sends.
func documentOf(name, version string, tarball []byte) string {
	sum := sha512.Sum512(tarball)
	return fmt.Sprintf(`{"name":%[1]q,"dist-tags":{"latest":%[2]q},"versions":{%[2]q:{"name":%[1]q,"version":%[2]q,"dist":{"integrity":"sha512-%[3]s"}}},`+
		`"_attachments":{"%[1]s-%[2]s.tgz":{"data":%[4]s}}}`, name, version, base64.StdEncoding.EncodeToString(sum[:]), storage.Encode(tarball))
}

type packageDocument struct {
	Revision string `json:"_rev"`
	Versions map[string]struct{ Dist dist }
}

func TestTheSpecificationsRoutesAndEachSpellingOfAScope(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, `public_url = "https://hub.example.org/team/"`, "--open")
	tarball := tarballOf("@s/p", "1.0.0")
	h.Do("PUT", "/npm/@s%2fp", []byte("\ufeff"+documentOf("@s/p", "1.0.0", tarball)+"\r\n")).Expect(201)
	for _, older := range []string{"0.9.0", "2.0.0-rc.1"} {
		publishBare(h.Client, "@s/p", older).Expect(201)
	}
	link := `"tarball":"https://hub.example.org/team/npm/@s/p/-/p-1.0.0.tgz"`
	for _, spelling := range []string{"/npm/@s%2fp", "/npm/@s%2Fp", "/npm/@s/p", "/npm/%40s%2Fp"} {
		h.Get(spelling, asJSON).Expect(200, link)
		h.Get(spelling+"/package.json").Expect(200, link, `"latest":"1.0.0"`)
		h.Get(spelling+"/latest").Expect(200, link)
		for _, path := range []string{"", "/-/p-1.0.0.tgz", "/-/@s/p-1.0.0.tgz"} {
			if got := h.Get(spelling+path, "Accept: */*").Expect(200); got.Body != string(tarball) || got.Header.Get("Content-Type") != tarballType {
				t.Errorf("%s%s is not the tarball: %v", spelling, path, got.Header)
			}
		}
	}
	h.Get("/npm/@s/p", asJSON, "If-None-Match: "+h.Get("/npm/@s/p", asJSON).Header.Get("Etag")).Expect(304)
	h.Get("/npm/absent").Expect(404, `"code":"RESOURCE_NOT_FOUND"`)
	h.Get("/npm/absent", "User-Agent: npm/10").Expect(404, `{"error":"the package absent`)
	h.Get("/npm/-/ping").Expect(200)
}

func TestAVersionNeverGetsOtherContent(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	other := rig.Tarball("package/package.json", `{"name":"p","version":"v1.0.0+other"}`)
	publishBare(h.Client, "p", "1.0.0").Expect(201)
	h.Do("PUT", "/npm/p", other).Expect(409, "already published")
	h.Do("DELETE", "/npm/p/-rev/1-0", nil).Expect(200)
	h.Do("PUT", "/npm/p", other).Expect(409, "once published with other content")
	publishBare(h.Client, "p", "1.0.0").Expect(201)
	h.Run("gc", "--grace", "0s")
	h.Get("/npm/p").Expect(200, string(tarballOf("p", "1.0.0")))
}

func TestConcurrentPublishesLoseNoVersion(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	const versions = 20
	statuses := make([]int, 2*versions)
	var publishers sync.WaitGroup
	for i := range statuses {
		publishers.Go(func() {
			v := fmt.Sprintf("1.%d.0", i/2)
			statuses[i] = h.Do("PUT", "/npm/p", []byte(documentOf("p", v, tarballOf("p", v)))).Status
		})
	}
	publishers.Wait()
	for i := range versions {
		if a, b := statuses[2*i], statuses[2*i+1]; min(a, b) != 201 || max(a, b) != 409 {
			t.Errorf("two publishes of version %d got %d and %d", i, a, b)
		}
	}
	stale := h.Get("/npm/p?write=true").Expect(200).Body
	document := hubtest.Decode[packageDocument](t, stale)
	if len(document.Versions) != versions {
		t.Errorf("%d versions are left", len(document.Versions))
	}
	// An unpublish that read the document before a publish must not take the new version with it.
	publishBare(h.Client, "p", "2.0.0").Expect(201)
	h.Do("PUT", "/npm/p/-rev/"+document.Revision, []byte(stale)).Expect(409, "run the command again")
	// This is what npm owner sends.
	h.Do("PUT", "/npm/p/-rev/21-0", []byte(`{"_id":"p","maintainers":[]}`)).Expect(400)
	h.Get("/npm/p/2.0.0").Expect(200)
}

func TestAMalformedPackageIsRefusedAndNothingIsStored(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	good := tarballOf("p", "1.0.0")
	document := documentOf("p", "1.0.0", good)
	for _, row := range [][2]string{
		{"not the JSON", "plain text"},
		{"not the JSON", ""},
		{"not the JSON", document[:len(document)-1]},
		{"lacks versions", "{}"},
		{"not a whole base64", document[:len(document)-20]},
		{"not a whole base64", strings.Replace(document, `"data":"`, `"data":"!`, 1)},
		{"not a whole gzipped tar", documentOf("p", "1.0.0", []byte("text"))},
		{"not a whole gzipped tar", string(good[:len(good)-3])},
		{"dist.integrity", strings.Replace(document, "sha512-", "sha512-A", 1)},
		{"dist.shasum", strings.Replace(document, `"integrity"`, `"shasum"`, 1)},
		{"cannot be a tag", strings.Replace(document, "latest", "1.2", 1)},
		{"but the URL says p", string(tarballOf("q", "1.0.0"))},
		{"the tarball's package.json is of", documentOf("p", "1.0.0", tarballOf("q", "1.0.0"))},
		{"the tarball's package.json is of", documentOf("p", "1.0.0", tarballOf("p", "1.0.1"))},
		{"not a semantic version", string(tarballOf("p", "1.0"))},
		{"no package/package.json", string(rig.Tarball("package/index.js", ""))},
		{"not a JSON object", string(rig.Tarball("package/package.json", "null"))},
		{"leads out of it", string(rig.Tarball("package/../../x", ""))},
		{"over the limit of 1 MiB", string(rig.Tarball("package/package.json", strings.Repeat(" ", maxManifest+1)))},
	} {
		h.Do("PUT", "/npm/p", []byte(row[1])).Expect(400, row[0])
	}
	h.Do("PUT", "/npm/.hidden", good).Expect(400, "not a package name")
	h.Get("/npm/p", asJSON).Expect(404)
	rig.Check(t, filepath.WalkDir(h.Data, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && filepath.Dir(path) != h.Data {
			t.Errorf("%s was stored", path)
		}
		return err
	}))
}

func TestRolesCoverEachRoute(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	publishBare(h.Client, "@other/p", "1.0.0").Expect(201)
	writer := h.User("writer", "writer=npm:@team/*")
	reader := h.User("reader", "reader")
	publishBare(writer, "@team/p", "1.0.0").Expect(201)
	for _, route := range []string{"GET @other/p", "GET @other/p/-/p-1.0.0.tgz", "GET -/package/@other/p/dist-tags", "PUT @other/p",
		"PUT -/package/@other/p/dist-tags/x", "DELETE -/package/@other/p/dist-tags/x", "DELETE @other/p/-rev/1-0"} {
		method, path, _ := strings.Cut(route, " ")
		h.Do(method, "/npm/"+path, nil).Expect(401)
		writer.Do(method, "/npm/"+path, nil).Expect(403)
		if method != "GET" {
			reader.Do(method, "/npm/"+path, nil).Expect(403)
		}
	}
	writer.Get("/npm/-/v1/search?text=p").Expect(200, `"name":"@team/p"`, `"total":1`)
	reader.Get("/npm/-/v1/search?text=p&size=1&from=1").Expect(200, `[{"package":{"name":"@team/p"`, `"total":2`)
	h.Do("PUT", "/npm/-/user/org.couchdb.user:writer/-rev/1", nil).Expect(401)
}

package maven

import (
	"crypto/sha1"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

const (
	app         = "/maven/com/example/app/"
	appMetadata = app + metadataFile
)

func pomOf(artifact, version string) string {
	return fmt.Sprintf(`<project xmlns="http://maven.apache.org/POM/4.0.0"><modelVersion>4.0.0</modelVersion>`+
		`<groupId>com.example</groupId><artifactId>%s</artifactId><version>%s</version></project>`, artifact, version)
}

func putVersion(c hubtest.Client, artifact, version string) hubtest.Response {
	return c.Do("PUT", fmt.Sprintf("/maven/com/example/%[1]s/%[2]s/%[1]s-%[2]s.pom", artifact, version), []byte(pomOf(artifact, version)))
}

func sha1Of(text string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(text))) }

func mirrorOf(url, refresh string) string {
	return fmt.Sprintf("[maven.upstream]\nurl = \"%s/maven\"\nrefresh = %q\nreserved = [\"com.example/planned\"]\n", url, refresh)
}

func TestTheSpecificationsHeadersAndStatuses(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, `public_url = "https://hub.example.org"`, "--open")
	const dotted, jar = "/maven/com.example/app/1.0/app-1.0.jar", app + "1.0/app-1.0.jar"
	h.Do("HEAD", jar, nil).Expect(404)
	if got := h.Do("PUT", dotted, []byte("classes")).Expect(201).Header.Get("Location"); got != "https://hub.example.org"+dotted {
		t.Errorf("Location is %q", got)
	}
	head := h.Do("HEAD", jar, nil).Expect(200).Header
	if head.Get("Content-Type") != "application/java-archive" || head.Get("Content-Length") != "7" || head.Get("X-Checksum-Sha1") != sha1Of("classes") {
		t.Errorf("got %v", head)
	}
	h.Get(jar, "If-None-Match: "+head.Get("Etag")).Expect(304)
	h.Get(jar, "If-Modified-Since: "+head.Get("Last-Modified")).Expect(304)
	h.Get(jar+".sha1").Expect(200, sha1Of("classes"))
	h.Get(jar+".sha256").Expect(200, rig.SHA256([]byte("classes")))
	h.Do("PUT", jar+".sha1", []byte(strings.ToUpper(sha1Of("classes"))+"  app-1.0.jar\r\n")).Expect(201)
	h.Do("PUT", jar+".sha1", []byte(sha1Of("other"))).Expect(400, "not what was sent")
	h.Do("PUT", jar, []byte("other")).Expect(409, "cannot be overwritten")
	h.Do("PUT", jar, []byte("classes")).Expect(200)
	h.Run("gc", "--grace", "0s")
	h.Get(dotted).Expect(200, "classes")
	h.Get("/maven/com.example/app/"+metadataFile).Expect(200, "<groupId>com.example</groupId>", "<release>1.0</release>")
	h.Get("/maven/archetype-catalog.xml").Expect(404, "RESOURCE_NOT_FOUND")

	reader, outsider := h.User("reader", "reader"), h.User("outsider", "administrator=maven:com.example.app/*")
	h.Get(jar).Expect(401)
	outsider.Get(jar).Expect(403)
	outsider.Get(appMetadata).Expect(404) // It may read the group of that name, but not the artifact.
	for _, path := range []string{jar, jar + ".sha1", appMetadata} {
		reader.Do("PUT", path, nil).Expect(403)
	}
	reader.Do("DELETE", app+"1.0", nil).Expect(403)
}

func TestMetadataStaysRightUnderConcurrentDeploys(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	want := strings.Fields("1-alpha-2 1-alpha-10 1-b1 1-rc1 1-SNAPSHOT 1 1-sp1 1.2 1.9 1.10 1.10.1 2-SNAPSHOT")
	var deployers sync.WaitGroup
	for _, version := range want {
		deployers.Go(func() {
			// Each deployer believes that its version is the only one.
			stale := "<metadata><versioning><versions><version>" + version + "</version></versions></versioning></metadata>"
			for _, got := range []hubtest.Response{putVersion(h.Client, "app", version), h.Do("PUT", appMetadata, []byte(stale)), h.Do("PUT", appMetadata+".sha1", []byte(sha1Of(stale)))} {
				if got.Status != 201 {
					t.Errorf("%s: %d %s", version, got.Status, got.Body)
				}
			}
		})
	}
	deployers.Wait()
	served := h.Get(appMetadata).Expect(200, "<latest>2-SNAPSHOT</latest>", "<release>1.10.1</release>").Body
	var got metadata
	rig.Check(t, xml.Unmarshal([]byte(served), &got))
	if !slices.Equal(got.Versioning.Versions.Versions, want) {
		t.Errorf("got %s", served)
	}
	h.Get(appMetadata+".sha1").Expect(200, sha1Of(served))

	// A deploy between Maven's two requests must not fail its checksum.
	maven := h.Client
	maven.HTTP = &http.Client{Transport: &http.Transport{MaxConnsPerHost: 1}}
	maven.Get(appMetadata, "User-Agent: Apache-Maven/3.8.7").Expect(200, served)
	putVersion(h.Client, "app", "3").Expect(201)
	maven.Get(appMetadata+".sha1").Expect(200, sha1Of(served))
	h.Do("DELETE", app+"3", nil).Expect(204)
	h.Get(appMetadata).Expect(200, served)
	h.Get(app + "3/app-3.pom").Expect(404)
}

func TestEachClassifierOfASnapshotHasItsOwnLastBuild(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	const folder = app + "1-SNAPSHOT/"
	// The deployer of build 10 has a slow clock.
	for _, name := range []string{"20260101.090000-10.jar", "20260101.100000-9.jar", "20260101.100000-9-linux-x64.tar.gz"} {
		h.Do("PUT", folder+"app-1-"+name, []byte(name)).Expect(201)
	}
	h.Do("PUT", folder+"app-1-20260101.100000-9.jar", []byte("other")).Expect(409, "deploy again")
	served := h.Get(folder+metadataFile).Expect(200, "<buildNumber>10</buildNumber>").Body
	if !strings.Contains(strings.Join(strings.Fields(served), ""), "<classifier>linux-x64</classifier><extension>tar.gz</extension><value>1-20260101.100000-9</value>") {
		t.Errorf("got %s", served)
	}
	h.Get(folder+metadataFile+".sha1").Expect(200, sha1Of(served))
	h.Get(folder+"app-1-SNAPSHOT.jar").Expect(200, "-10.jar")
	for _, content := range []string{"unnumbered", "again"} {
		h.Do("PUT", folder+"app-1-SNAPSHOT.jar", []byte(content)).Expect(201)
		h.Get(folder+"app-1-SNAPSHOT.jar").Expect(200, content)
	}
}

func TestAGroupListsThePrefixesOfAllItsPlugins(t *testing.T) {
	t.Parallel()
	writer := hubtest.Start(t, "").User("writer", "writer=maven:com.example/*")
	const path = "/maven/com/example/" + metadataFile
	writer.Get(path).Expect(404)
	for _, prefix := range []string{"lint", "pack"} {
		putVersion(writer, prefix+"-plugin", "1").Expect(201)
		writer.Do("PUT", path, fmt.Appendf(nil, "<metadata><plugins><plugin><prefix>%s</prefix><artifactId>%[1]s-plugin</artifactId></plugin></plugins></metadata>", prefix)).Expect(201)
	}
	writer.Get(path).Expect(200, "<prefix>lint</prefix>", "<prefix>pack</prefix>")
}

func TestAMalformedUploadIsRefusedAndNothingIsStored(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	good := pomOf("app", "1")
	for _, row := range [][3]string{
		{"1/app-1.pom", "", "no XML element"},
		{"1/app-1.pom", good[:len(good)-3], "unexpected EOF"},
		{"1/app-1.pom", good + "<more/>", "after its root"},
		{"1/app-1.pom", "<html/>", "expected element type"},
		{"1/app-1.pom", `<!DOCTYPE p [<!ENTITY e "x">]><project>&e;</project>`, "entity"},
		{"1/app-1.pom", pomOf("other", "1"), "the POM's artifactId is"},
		{"1/app-1.pom", pomOf("app", "2"), "the POM's version is"},
		{"1/app-1.1.jar", "x", "does not belong in this folder"},
		{"1/other-1.jar", "x", "does not belong in this folder"},
		{"%2e%2e/app-...jar", "x", "not a Maven path"},
		{metadataFile, "<metadata>", "is not valid"},
	} {
		h.Do("PUT", app+row[0], []byte(row[1])).Expect(400, row[2])
	}
	h.Do("PUT", app+"1/app-1.jar", []byte("x"), "X-Checksum-Sha1: "+sha1Of("y")).Expect(400, "does not match")
	h.Do("PUT", app+"1/app-1.pom", make([]byte, maxXML+1), "Expect: 100-continue").Expect(413)
	h.Get(appMetadata).Expect(404)
	if report := h.Run("gc", "--grace", "0s", "--json"); hubtest.Decode[struct{ Blobs int }](t, report).Blobs != 0 {
		t.Errorf("something was stored: %s", report)
	}
}

func TestAPOMIsReadAsPeopleSaveIt(t *testing.T) {
	at, err := parsePath("com/example/app/1/app-1.pom")
	rig.Check(t, err)
	const body = "<project>\r\n<parent><groupId>com.example</groupId><version>${revision}</version></parent><artifactId> app </artifactId><name>Caf%s</name></project>\r\n"
	var utf16 []byte
	for _, r := range "\ufeff<?xml version='1.0' encoding='UTF-16'?>" + fmt.Sprintf(body, "é") {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for _, text := range []string{"\ufeff" + fmt.Sprintf(body, "é"), fmt.Sprintf(body, "&eacute;"), `<?xml version="1.0" encoding="ISO-8859-1"?>` + fmt.Sprintf(body, "\xe9"), string(utf16)} {
		if got, err := checkPOM([]byte(text), at); got != "Café" {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
}

func TestTheMirrorChecksAndKeepsCopiesAndNeverAsksForOurNames(t *testing.T) {
	t.Parallel()
	origin := hubtest.Start(t, "")
	h := hubtest.Start(t, mirrorOf(origin.URL, "0s"))
	for _, artifact := range []string{"app", "ours", "planned", "damaged"} {
		putVersion(origin.Client, artifact, "9").Expect(201)
	}
	putVersion(h.Client, "ours", "1").Expect(201)
	h.Get("/maven/com/example/ours/"+metadataFile).Expect(200, "<latest>1</latest>")
	h.Do("DELETE", "/maven/com/example/ours/1", nil).Expect(204)
	for _, path := range []string{"ours/9/ours-9.pom", "ours/" + metadataFile, "planned/9/planned-9.pom", "absent/1/absent-1.pom"} {
		h.Get("/maven/com/example/" + path).Expect(404)
	}
	damaged := []byte(pomOf("damaged", "9"))
	rig.Check(t, filepath.WalkDir(origin.Data, func(path string, _ fs.DirEntry, err error) error {
		if filepath.Base(path) == rig.SHA256(damaged) {
			return os.WriteFile(path, make([]byte, len(damaged)), 0o600)
		}
		return err
	}))
	h.Get("/maven/com/example/damaged/9/damaged-9.pom").Expect(502, "does not match")
	h.Get("/maven/com.example/app/9/app-9.pom").Expect(200, pomOf("app", "9"))
	h.Get(appMetadata).Expect(200, "<latest>9</latest>")
	putVersion(origin.Client, "app", "10").Expect(201)
	served := h.Get(appMetadata).Expect(200, "<latest>10</latest>").Body
	origin.Stop()
	if log := origin.Process.Output(); strings.Count(log, "/ours/")+strings.Count(log, "/planned/") != 2 {
		t.Errorf("the upstream was asked for our names:\n%s", log)
	}
	h.Get(appMetadata+".sha1").Expect(200, sha1Of(served))
	h.Get(app+"9/app-9.pom.sha1").Expect(200, sha1Of(pomOf("app", "9")))
	h.Get(app+"10/app-10.pom").Expect(502, "cannot reach")
}

func FuzzPath(f *testing.F) {
	for _, seed := range []string{"a.b/c/1-SNAPSHOT/c-1-20260101.100000-9-x.tar.gz.md5", "a/maven-metadata.xml", "a/b/1-SNAPSHOT/maven-metadata.xml.sha1", "a/b/../b-...jar"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		at, err := parsePath(text)
		if err != nil {
			return
		}
		if path := at.path(); strings.ContainsAny(path, "?#% \\") || strings.Contains(path, "/.") {
			t.Fatalf("%q gives the path %q", text, path)
		}
		at.checksum = ""
		if again, err := parsePath(at.path()[1:]); !at.isMetadata() && err == nil && again.checksum == "" && again != at {
			t.Fatalf("%q is %+v, and then %+v", text, at, again)
		}
	})
}

func FuzzOrder(f *testing.F) {
	f.Add("1.0.0.RC1", "1-rc-1")
	f.Fuzz(func(t *testing.T, a, b string) {
		if compareVersions(a, a) != 0 || compareVersions(a, b) != -compareVersions(b, a) {
			t.Fatalf("%q and %q have no order", a, b)
		}
	})
}

func FuzzPOM(f *testing.F) {
	f.Add([]byte(pomOf("app", "1")))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := checkPOM(data, location{group: "com.example", artifact: "app", version: "1"})
		if err != nil && !errors.Is(err, store.ErrInvalid) {
			t.Fatalf("%v would not be a 400", err)
		}
	})
}

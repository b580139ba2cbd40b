package maven

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
)

const libMetadata = "/maven/com/example/lib/maven-metadata.xml"

func TestAPatchedArtifactWarnsItsDeployerAndCanBeGivenBack(t *testing.T) {
	t.Parallel()
	origin := hubtest.Start(t, "")
	putVersion(origin.Client, "lib", "1.0").Expect(201)
	h := hubtest.Start(t, mirrorOf(origin.URL, "1h"))
	h.Get(libMetadata).Expect(200, "<release>1.0<")

	warning := putVersion(h.Client, "lib", "1.0-patched").Expect(201).Header.Get("Warning")
	if !strings.Contains(warning, "which were in use here") {
		t.Errorf("the warning is %q", warning)
	}

	h.Do("DELETE", "/maven/com/example/lib/1.0-patched", nil).Expect(204)
	h.Get(libMetadata).Expect(404, "upstream give-back maven:com.example/lib")
	h.Get("/maven/com/example/lib/1.0/lib-1.0.pom").Expect(404, "upstream give-back")

	h.Run("upstream", "give-back", "maven:com.example:lib")
	h.Get(libMetadata).Expect(200, "<release>1.0<")
	h.Get("/maven/com/example/lib/1.0/lib-1.0.pom").Expect(200)
}

func TestEverythingHasADateThatNeverHidesAChange(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	mirror := hubtest.Start(t, mirrorOf(h.URL, "1h"))
	putVersion(h.Client, "lib", "1.0").Expect(201)

	since := "If-Modified-Since: " + h.Get(libMetadata).Header.Get("Last-Modified")
	h.Get(libMetadata, since).Expect(304)
	for i := range 3 {
		version := fmt.Sprint("2.", i)
		putVersion(h.Client, "lib", version).Expect(201)
		since = "If-Modified-Since: " + h.Get(libMetadata, since).Expect(200, version).Header.Get("Last-Modified")
	}
	h.Do("DELETE", "/maven/com/example/lib/2.2", nil).Expect(204)
	h.Get(libMetadata, since).Expect(200, "<release>2.1<")

	putVersion(h.Client, "lib", "3-SNAPSHOT").Expect(201)
	files := []string{"maven-metadata.xml", "maven-metadata.xml.sha1", "1.0/lib-1.0.pom.md5",
		"3-SNAPSHOT/maven-metadata.xml", "3-SNAPSHOT/lib-3-SNAPSHOT.pom"}
	for _, server := range []*hubtest.Hub{h, mirror} {
		for _, file := range files {
			header := server.Get("/maven/com/example/lib/" + file).Expect(200).Header
			if _, err := http.ParseTime(header.Get("Last-Modified")); err != nil {
				t.Errorf("%s: %v", file, err)
			}
		}
	}
}

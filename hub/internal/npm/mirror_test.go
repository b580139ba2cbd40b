package npm

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

func mirrorOf(url, refresh string) string {
	return fmt.Sprintf("[npm.upstream]\nurl = \"%s/npm/\"\nrefresh = %q\nreserved = [\"@team/*\"]\n", url, refresh)
}

func TestOurNamesAreNeverAskedOfTheUpstream(t *testing.T) {
	t.Parallel()
	origin := hubtest.Start(t, "")
	h := hubtest.Start(t, mirrorOf(origin.URL, "0s"))
	publishBare(origin.Client, "ours", "9.0.0").Expect(201)
	publishBare(origin.Client, "@team/planned", "9.0.0").Expect(201)
	publishBare(h.Client, "ours", "1.0.0").Expect(201)
	h.Get("/npm/ours", asJSON).Expect(200, `"latest":"1.0.0"`)
	h.Get("/npm/ours/-/ours-9.0.0.tgz").Expect(404)
	h.Get("/npm/@team/planned", asJSON).Expect(404)
	h.Do("DELETE", "/npm/ours/-rev/1-0", nil).Expect(200)
	h.Run("gc", "--grace", "0s")
	h.Get("/npm/ours", asJSON).Expect(404)
	h.Get("/npm/theirs", asJSON).Expect(404, "neither this hub nor")
	origin.Stop()
	if log := origin.Process.Output(); strings.Count(log, `"method":"GET"`) != 1 {
		t.Errorf("the upstream should have been asked once:\n%s", log)
	}
}

func TestCopiesAreFetchedOnceRefreshedAndKeptThroughAnOutage(t *testing.T) {
	t.Parallel()
	origin := hubtest.Start(t, "")
	writer := origin.User("writer", "writer")
	publishBare(writer, "@far/p", "1.0.0").Expect(201)
	lazy, eager := hubtest.New(t, mirrorOf(origin.URL, "1h")+`password_file = "secret"`), hubtest.New(t, mirrorOf(origin.URL, "0s")+"username = 'writer'\npassword_file = 'secret'")
	lazy.WriteFile("secret", origin.Token("writer")+"\r\n")
	eager.WriteFile("secret", writer.Password)
	for _, h := range []*hubtest.Hub{lazy, eager} {
		h.Start()
		h.Get("/npm/@far/p", asJSON).Expect(200, h.URL+"/npm/@far/p/-/p-1.0.0.tgz")
	}
	var readers sync.WaitGroup
	for range 10 {
		readers.Go(func() {
			if got := lazy.Get("/npm/@far/p"); got.Body != string(tarballOf("@far/p", "1.0.0")) {
				t.Errorf("got %d %.200q", got.Status, got.Body)
			}
		})
	}
	readers.Wait()
	eager.Get("/npm/@far/p", asJSON, "If-None-Match: "+eager.Get("/npm/@far/p", asJSON).Header.Get("Etag")).Expect(304)
	publishBare(writer, "@far/p", "1.1.0").Expect(201)
	lazy.Get("/npm/@far/p", asJSON).Expect(200, `"latest":"1.0.0"`)
	lazy.Get("/npm/@far/p/-/p-1.1.0.tgz").Expect(200)
	hubtest.Decode[object](t, eager.Get("/npm/@far/p/latest").Expect(200, eager.URL+"/npm/@far/p/-/p-1.1.0.tgz").Body)
	origin.Stop()
	if log := origin.Process.Output(); strings.Count(log, "p-1.0.0.tgz") != 1 || !strings.Contains(log, `"status":304`) {
		t.Errorf("the tarball should have been fetched once, and the document revalidated:\n%s", log)
	}
	eager.Get("/npm/@far/p", asJSON).Expect(200, `"latest":"1.1.0"`)
	eager.Get("/npm/other", asJSON).Expect(502, "cannot reach")
}

func TestADamagedUpstreamTarballIsNotKeptAndPublishingAgainMendsIt(t *testing.T) {
	t.Parallel()
	origin := hubtest.Start(t, "")
	h := hubtest.Start(t, mirrorOf(origin.URL, "1h"))
	publishBare(origin.Client, "p", "1.0.0").Expect(201)
	tarball := tarballOf("p", "1.0.0")
	rig.Check(t, filepath.WalkDir(origin.Data, func(path string, _ fs.DirEntry, err error) error {
		if filepath.Base(path) == storage.SHA512.Sum(tarball).Hex() {
			return os.WriteFile(path, make([]byte, len(tarball)), 0o600)
		}
		return err
	}))
	h.Get("/npm/p").Expect(502, "does not match the hash")
	publishBare(origin.Client, "p", "1.0.0").Expect(409)
	h.Get("/npm/p").Expect(200, string(tarball))
}

func TestABadUpstreamSectionStopsTheHub(t *testing.T) {
	t.Parallel()
	got := hubtest.New(t, "[npm.upstream]\nurl = 'http://ci:hunter2@127.0.0.1:1'").Try("", "serve", "--listen", "127.0.0.1:0")
	if got.Status != 2 || !strings.Contains(got.Stderr, "[npm.upstream]: url") || strings.Contains(got.Stderr, "hunter2") {
		t.Errorf("got %+v", got)
	}
}

package hub

import (
	"embed"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// The tests run as a user who may not be able to enter the source tree.
//
//go:embed testdata
var testdata embed.FS

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{
		Programs: []string{"karapace-hub", "karapaced", "karapacectl"},
		Tools:    []string{"conformance", "versitygw"},
		Released: true,
	}))
}

func environment(text string) hubtest.Environment { return hubtest.NewEnvironment([]byte(text)) }

// originals returns an environment as the original makes them, with an id that says nothing.
func originals(id, text string) hubtest.Environment {
	e := environment(text)
	e.Manifest.IDScheme = ""
	e.Metadata.ID, e.Metadata.ManifestHash = store.EnvID(store.Sum([]byte(id))), store.Sum(e.Manifest.Encode())
	return e
}

func registryOf(t *testing.T, c hubtest.Client) wire.Registry {
	t.Helper()
	registry, err := wire.ParseRegistry([]byte(c.Get("/registry").Expect(200).Body))
	rig.Check(t, err)
	return registry
}

func expectTags(t *testing.T, c hubtest.Client, want string) {
	t.Helper()
	if got := fmt.Sprint(registryOf(t, c).Refs()); got != "["+want+"]" {
		t.Fatalf("the tags are %s, want %s", got, want)
	}
}

// cutUpload sends the start of a PUT and hangs up.
func cutUpload(t *testing.T, h *hubtest.Hub, path string, body []byte, sent int) {
	t.Helper()
	conn := startUpload(t, h, path, body, sent)
	rig.Check(t, conn.(*net.TCPConn).CloseWrite())
	_, _ = conn.Read(make([]byte, 1))
}

func startUpload(t *testing.T, h *hubtest.Hub, path string, body []byte, sent int) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", h.Address)
	rig.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = fmt.Fprintf(conn, "PUT %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", path, len(body), body[:sent])
	rig.Check(t, err)
	return conn
}

func filesIn(t *testing.T, pattern ...string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(pattern...))
	rig.Check(t, err)
	return files
}

func blobFile(h *hubtest.Hub, data []byte) string {
	key := store.Sum(data).String()
	return filepath.Join(h.Data, "content", "blake3", key[:2], key)
}

func TestBothURLSchemesServeTheSameBlobs(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), environment("tree")
	h.Get("/health").Expect(200)
	h.Get("/").Expect(200, `{"protocol":1,"extensions":["ranges","tags","deltas","uploads"`)
	h.Get("/registry").Expect(404, `"code":"RESOURCE_NOT_FOUND"`, `"path":"/registry"`)
	h.Get("/objects/").Expect(200, "[]")
	h.Push(e, "dev")
	h.Pull("dev@latest", e)
	for folder, key := range map[string]fmt.Stringer{"objects": store.Sum(e.Object), "layers": e.Layer.Key(), "metadata": e.Metadata.ID} {
		path := "/" + folder + "/" + key.String()
		h.Do("PUT", path, []byte(h.Get(path).Expect(200).Body)).Expect(200, "ok")
		h.Do("HEAD", path, nil).Expect(200)
		h.Get("/"+folder+"/").Expect(200, key.String())
	}
	h.Get("/blobs/Metadata").Expect(200, `["`+e.Metadata.ID.String()+`"]`)
	h.Do("POST", "/registry", nil).Expect(405)
	h.Get("/blobs/Object/..%2f..%2findex.db").Expect(400, "64 lower-case hex digits")
}

func TestBlobsHonourRangesAndValidators(t *testing.T) {
	t.Parallel()
	h, data := hubtest.Start(t, ""), rig.Noise(1, 100_000)
	path := hubtest.ObjectPath(data)
	h.Do("PUT", path, data).Expect(200)
	whole := h.Get(path).Expect(200, string(data))
	if !strings.Contains(whole.Header.Get("Cache-Control"), "immutable") {
		t.Errorf("Cache-Control is %q", whole.Header.Get("Cache-Control"))
	}
	if tail := h.Get(path, "Range: bytes=99000-").Expect(206); tail.Body != string(data[99000:]) {
		t.Error("the range has other bytes")
	}
	h.Get(path, "If-None-Match: "+whole.Header.Get("Etag")).Expect(304)
	h.Get(path, "If-Modified-Since: "+whole.Header.Get("Last-Modified")).Expect(304)
}

func TestWrongAndPartialUploadsAreNotKept(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), hubtest.NewEnvironment(rig.Noise(1, 2<<20))
	h.Do("PUT", hubtest.ObjectPath(e.Object), []byte("other")).Expect(400, "does not match")
	cutUpload(t, h, hubtest.ObjectPath(e.Object), e.Object, 1<<20)
	h.Do("HEAD", hubtest.ObjectPath(e.Object), nil).Expect(404)
	h.Do("PUT", e.LayerPath(), environment("other").Layer.Encode()).Expect(400, "does not match")
	h.Do("PUT", e.Path(), e.Encode()).Expect(400, "needs Layer/")
	if left := append(filesIn(t, h.Data, "staging", ".*"), filesIn(t, h.Data, "content", "*")...); len(left) > 0 {
		t.Errorf("refused uploads left %q", left)
	}
	h.Push(environment("another with the same manifest"))
	h.Do("PUT", e.Path(), e.Encode()).Expect(400, "needs Layer/")
	h.Tag("dev", e).Expect(400, "not on the hub")
	h.PushParts(e)
	e.Metadata.ID[0]++
	h.Do("PUT", e.Path(), e.Encode()).Expect(400, "does not match its id")
}

func TestAnEnvironmentNeedsNoPolicyLayer(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), originals("id", "tree")
	e.Metadata.PolicyLayer = environment("never pushed").Layer.Key()
	h.Push(e, "dev")
	h.Pull("dev", e)
}

func TestUploadingAgainRepairs(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), environment("the right bytes")
	h.Push(e, "dev")
	rig.Check(t, os.WriteFile(blobFile(h, e.Object), []byte("the wrong bytes"), 0o600))
	h.Get(hubtest.DeltaPath(e.Object, nil)).Expect(200)
	h.Push(e)
	h.Pull("dev", e)
	h.Get(hubtest.DeltaPath(e.Object, nil)).ExpectDelta(e.Object, nil)
	rig.Check(t, os.Truncate(blobFile(h, e.Object), 0))
	h.Do("HEAD", hubtest.ObjectPath(e.Object), nil).Expect(404)
}

func TestTagsAreConditional(t *testing.T) {
	t.Parallel()
	h, one, two := hubtest.Start(t, ""), environment("one"), environment("two")
	h.Push(one)
	h.Push(two)
	h.Tag("team/dev@v1", one, `If-Match: "x"`).Expect(412)
	h.Tag("team/dev@v1", one, "If-None-Match: *").Expect(200)
	h.Tag("team/dev@v1", two, "If-None-Match: *").Expect(412)
	first := "If-Match: " + h.Get("/tags/team/dev@v1").Expect(200).Header.Get("Etag")
	h.Tag("team/dev@v1", two, first).Expect(200)
	h.Tag("team/dev@v1", one, first).Expect(412)
	h.Do("DELETE", "/tags/team/dev@v1", nil, first).Expect(412)
	h.Pull("team/dev@v1", two)
	h.Do("DELETE", "/tags/team/dev@v1", nil).Expect(200)
	h.Do("DELETE", "/tags/team/dev@v1", nil).Expect(404)
	h.Do("PUT", "/tags/dev", []byte("{}")).Expect(400, "env_id")
	h.Tag("a%20b@v1", one).Expect(400, "not a valid reference")
}

func TestSixteenTaggedPushesKeepSixteenTags(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), environment("tree")
	h.Push(e)
	var pushes sync.WaitGroup
	for i := range 16 {
		pushes.Go(func() { h.Tag(fmt.Sprint("new@", i), e) })
		// Each of these is a v1 client that read the registry while it was empty.
		pushes.Go(func() {
			h.Do("PUT", "/registry", wire.Registry{Entries: map[string]wire.Entry{fmt.Sprint("old@", i): e.Entry()}}.Encode())
		})
	}
	pushes.Wait()
	if tags := registryOf(t, h.Client).Refs(); len(tags) != 32 {
		t.Errorf("%d of 32 tags are left: %v", len(tags), tags)
	}
}

func TestAStaleRegistryUndoesNothing(t *testing.T) {
	t.Parallel()
	h, one, two := hubtest.Start(t, ""), environment("one"), environment("two")
	h.Push(one, "moved", "deleted")
	stale, staleETag := registryOf(t, h.Client), h.Get("/registry").Header.Get("Etag")
	h.Push(two, "moved", "added")
	h.Do("DELETE", "/tags/deleted", nil).Expect(200)
	stale.Entries["mine"] = one.Entry()
	h.Do("PUT", "/registry", stale.Encode(), "If-Match: "+staleETag).Expect(412)
	h.Do("PUT", "/registry", append([]byte("\xef\xbb\xbf"), stale.Encode()...)).Expect(200)
	expectTags(t, h.Client, "added@latest mine@latest moved@latest")
	h.Pull("moved", two)

	h.Do("PUT", "/registry", stale.Encode(), "If-Match: "+h.Get("/registry").Header.Get("Etag")).Expect(200)
	expectTags(t, h.Client, "deleted@latest mine@latest moved@latest")
	h.Pull("moved", one)
	h.Do("PUT", "/registry", []byte("<html>")).Expect(400, "not valid")
}

func TestTakesOverTheOriginalServersData(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "")
	fixtures.Extract(t, "original/server-data.tar.gz", h.Data)
	before := filesIn(t, h.Data, "blobs", "*", "*")
	h.WriteFile("blobs/Object/"+store.Sum([]byte("whole")).String(), "who")
	h.Start()
	expectTags(t, h.Client, "dev@latest layered@v1")
	h.Run("gc", "--grace", "0s")
	for _, path := range before {
		data, err := os.ReadFile(path)
		rig.Check(t, err)
		h.Get(strings.TrimPrefix(path, h.Data)).Expect(200, string(data))
	}
	h.Get(hubtest.ObjectPath([]byte("whole"))).Expect(404)
	if log := h.Process.Output(); len(before) < 10 || !strings.Contains(log, `"left_out":1`) {
		t.Errorf("%d blobs; the log does not count the damaged one:\n%s", len(before), log)
	}
	h.Do("DELETE", "/tags/dev", nil).Expect(200)
	h.Stop()
	h.Start()
	expectTags(t, h.Client, "layered@v1")
}

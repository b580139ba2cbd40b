package hub

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func collect(t *testing.T, h *hubtest.Hub, flags ...string) storage.Collected {
	t.Helper()
	return hubtest.Decode[storage.Collected](t, h.Run(append([]string{"gc", "--json"}, flags...)...))
}

func TestGCNeverBreaksAPushInFlight(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	e, image, unasked := environment("tree"), hubtest.NewImage([]byte("layer")), []byte("an orphan that nobody asks for")
	h.Do("PUT", hubtest.ObjectPath(e.Object), e.Object).Expect(200)
	h.PushBlob("app", image.Layer)
	h.PushBlob("app", unasked)
	h.Age(2 * day)

	h.Do("HEAD", hubtest.ObjectPath(e.Object), nil).Expect(200)
	h.Do("PUT", hubtest.ObjectPath(e.Manifest.Encode()), e.Manifest.Encode()).Expect(200)
	h.Do("HEAD", "/v2/app/blobs/"+hubtest.SHA256(image.Layer), nil).Expect(200)
	upload := h.StartUpload("app")
	h.Do("PATCH", upload, image.Config).Expect(202)
	if report := collect(t, h); report.Blobs != 1 || report.FreedBytes != int64(len(unasked)) {
		t.Errorf("%+v", report)
	}
	h.Do("PUT", upload+"?digest="+hubtest.SHA256(image.Config), nil).Expect(201)
	h.PutManifest("app", "v1", image).Expect(201)
	h.PullImage("app", "v1", image)
	h.Do("PUT", e.LayerPath(), e.Layer.Encode()).Expect(200)
	h.Do("PUT", e.Path(), e.Encode()).Expect(200)
	h.Tag("dev", e).Expect(200)
	h.Pull("dev", e)
}

func TestPushDeleteCollectAndPushAgain(t *testing.T) {
	t.Parallel()
	h, e, image := hubtest.Start(t, ""), environment("tree"), hubtest.NewImage([]byte("layer"))
	for range 2 {
		h.Push(e, "dev")
		h.PushImage("app", "v1", image)
		if report := collect(t, h, "--grace", "0s"); report.Blobs != 0 {
			t.Errorf("with everything tagged: %+v", report)
		}
		h.Pull("dev", e)
		h.PullImage("app", "v1", image)
		h.Do("DELETE", "/tags/dev", nil).Expect(200)
		h.Do("DELETE", "/v2/app/manifests/"+image.Digest(), nil).Expect(202)
		planned, files := collect(t, h, "--grace", "0s", "--dry-run"), filesIn(t, h.Data, "content", "*", "*", "*")
		done := collect(t, h, "--grace", "0s")
		if left := filesIn(t, h.Data, "content", "*", "*", "*"); planned.Blobs != 7 || len(files) != 7 || done.FreedBytes != planned.FreedBytes || len(left) > 0 {
			t.Errorf("planned %+v with %d files, did %+v and left %q", planned, len(files), done, left)
		}
		h.Do("HEAD", hubtest.ObjectPath(e.Object), nil).Expect(404)
		h.Do("HEAD", "/v2/app/blobs/"+hubtest.SHA256(image.Layer), nil).Expect(404)
	}
}

func TestRetentionRunsOnASchedule(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	first, second, untagged := environment("first"), environment("second"), environment("untagged")
	h.Push(first, "ci/build@1", "dev@1")
	h.Push(untagged, "ci/build@2")
	h.Push(second, "ci/build@2", "dev@2")
	h.Stop()
	h.Configure("[gc]\ngrace = '0s'\ninterval = '50ms'\n[[gc.retention]]\nrepositories = 'ci/*'\nkeep_last = 1\nuntagged_unused_for = '0s'")
	if report := collect(t, h, "--dry-run"); fmt.Sprint(report.Tags) != "[karapace:ci/build 1]" || len(report.Versions) != 2 {
		t.Errorf("%+v", report)
	}
	h.Start()
	rig.Eventually(t, "GC", func() bool { return h.Get(hubtest.ObjectPath(untagged.Object)).Status == 404 })
	expectTags(t, h.Client, "ci/build@2 dev@1 dev@2")
	h.Pull("dev@1", first)
}

func TestVerifyNamesDamageAndAPushMendsIt(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), environment("tree")
	h.Push(e, "dev")
	rig.Check(t, os.WriteFile(blobFile(h, e.Object), []byte("trea"), 0o600))
	expectFailure(t, h.Try("", "verify"), 3, store.Sum(e.Object).String()+" is corrupt")
	expectFailure(t, h.Try("", "backup", filepath.Join(h.Data, "copy")), 3, "damaged")
	expectFailure(t, h.Try("", "verify", "--drop"), 3, "karapace:dev")
	h.Do("HEAD", hubtest.ObjectPath(e.Object), nil).Expect(404)
	h.Push(e)
	h.Run("verify")
}

func TestABackupOfARunningHubServesAsItIs(t *testing.T) {
	t.Parallel()
	h, e, image := hubtest.Start(t, ""), environment("tree"), hubtest.NewImage([]byte("layer"))
	writer := h.User("writer", "writer")
	writer.Push(e, "dev")
	writer.PushImage("app", "v1", image)
	restored := hubtest.New(t, "")
	expectFailure(t, h.Try("", "backup", restored.Data), 2, "exists already")
	restored.Data = filepath.Join(restored.Data, "copy")
	h.Run("backup", restored.Data)
	h.Stop()
	rig.RemoveAll(h.Data)
	restored.Start()
	writer.At(restored.URL).Pull("dev", e)
	writer.At(restored.URL).PullImage("app", "v1", image)
	restored.Run("verify")
	expectFailure(t, restored.Try("", "restore", restored.Data), 2, "restore into a new one")
}

func TestADamagedIndexIsNamedAndNothingIsDeleted(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), environment("tree")
	h.Push(e, "dev")
	h.Stop()
	path := filepath.Join(h.Data, "index.db")
	whole, err := os.ReadFile(path)
	rig.Check(t, err)
	for _, damaged := range [][]byte{slices.Concat(whole[:8192], bytes.Repeat([]byte{0xff}, len(whole)-8192)), whole[1:], {}, nil} {
		if h.WriteFile("index.db", string(damaged)); damaged == nil {
			rig.Check(t, os.Remove(path))
		}
		expectFailure(t, h.Try("", "verify"), 3, "index.db is damaged")
		expectFailure(t, h.Try("", "gc", "--grace", "0s"), 3, "index.db is damaged")
	}
	h.WriteFile("index.db", string(whole))
	h.Start()
	h.Pull("dev", e)
}

func TestShutdownLetsAnUploadFinish(t *testing.T) {
	t.Parallel()
	h, data := hubtest.Start(t, ""), rig.Noise(1, 100_000)
	conn := startUpload(t, h, hubtest.ObjectPath(data), data, 1000)
	rig.Eventually(t, "the upload to begin", func() bool { return len(filesIn(t, h.Data, "staging", ".*")) == 1 })
	rig.Check(t, h.Process.Cmd.Process.Signal(syscall.SIGTERM))
	rig.Eventually(t, "the hub to stop listening", func() bool { return h.Get("/health").Err != nil })
	_, err := conn.Write(data[1000:])
	rig.Check(t, err)
	if line, _ := bufio.NewReader(conn).ReadString('\n'); line != "HTTP/1.1 200 OK\r\n" || h.Process.Wait() != 0 {
		t.Errorf("the upload got %q", line)
	}
}

func TestAKilledHubLeavesNothingHalfDone(t *testing.T) {
	t.Parallel()
	h, data := hubtest.Start(t, ""), rig.Noise(1, 2<<20)
	expectFailure(t, h.Try("", "serve", "--listen", "127.0.0.1:0"), 3, "another hub is serving")
	startUpload(t, h, hubtest.ObjectPath(data), data, 1<<20)
	rig.Eventually(t, "the upload to begin", func() bool { return len(filesIn(t, h.Data, "staging", ".*")) == 1 })
	h.Kill()
	h.Start()
	h.Get(hubtest.ObjectPath(data)).Expect(404)
	if left := filesIn(t, h.Data, "staging", ".*"); len(left) > 0 {
		t.Errorf("staging holds %q", left)
	}
}

// startOnSmallDisk serves from a file system of 24 MiB, in a namespace that the hub's commands then enter too.
func startOnSmallDisk(t *testing.T) (*hubtest.Hub, rig.Disk) {
	h := hubtest.New(t, "")
	disk := rig.SmallDisk(t, h.Data, "24m")
	h.Wrapper = disk.Enter
	h.Start()
	return h, disk
}

func TestAFullDiskGivesAClearErrorAndGCStillFreesSpace(t *testing.T) {
	t.Parallel()
	h, disk := startOnSmallDisk(t)
	e, other := hubtest.NewEnvironment(rig.Noise(1, 6<<20)), rig.Noise(2, 12<<20)
	h.Push(e, "dev")
	h.Do("PUT", hubtest.ObjectPath(other), other, "Expect: 100-continue").Expect(507, "NO_SPACE", "disk is full")
	h.Stream("PUT", hubtest.ObjectPath(other), io.MultiReader(strings.NewReader(string(other)))).Expect(507, "disk is full")

	disk.Leave(0)
	h.Do("PUT", hubtest.ObjectPath(nil), nil).Expect(507)
	h.Pull("dev", e)
	h.Do("DELETE", "/tags/dev", nil).Expect(200)
	if report := collect(t, h, "--grace", "0s"); report.FreedBytes < 6<<20 {
		t.Errorf("%+v", report)
	}
	h.Run("verify")
}

func TestATagAndItsHistoryAgreeOnAFullDisk(t *testing.T) {
	t.Parallel()
	h, disk := startOnSmallDisk(t)
	lead := h.User("lead", "writer")
	mover := newTagMover(t, lead)

	// The index gives up a reserve of its own when the disk is full, so the disk is filled again after each move.
	var refused bool
	for range 100 {
		disk.Leave(0)
		answer := lead.Tag("dev", mover.version(mover.moves))
		if refused = answer.Status != http.StatusOK; refused {
			answer.Expect(507, "disk is full")
			break
		}
		mover.moves++
	}
	rig.Equal(t, refused, true)

	moves := mover.moves
	rig.Check(t, os.Remove(disk.Path+"/ballast"))
	mover.check(t)
	rig.Equal(t, mover.moves, moves)
	rig.Equal(t, mover.step(), true)
	h.Run("verify")
}

func TestInputPastALimitIsRefusedBeforeItIsRead(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, "limits.max_blob = '2MiB'"), environment("tree")
	large := make([]byte, 65<<20)
	for _, path := range []string{hubtest.ObjectPath(nil), e.LayerPath(), e.Path(), "/registry", "/tags/dev", "/v2/app/manifests/v1", h.StartUpload("app") + "?digest=" + hubtest.SHA256(nil)} {
		if line, _ := bufio.NewReader(startUpload(t, h, path, large, 0)).ReadString('\n'); !strings.Contains(line, " 413 ") {
			t.Errorf("%s: %q", path, line)
		}
	}
	zeros := large[:3<<20]
	h.Do("PUT", uploadPath(zeros), hubtest.EncodeDelta(t, zeros, nil, 0)).Expect(413, "limits.max_blob")
	e.Layer.ObjectRefs = make([]store.Digest, 10_001)
	h.Do("PUT", e.LayerPath(), e.Layer.Encode()).Expect(413, "10000 layers and objects")
}

func TestConfigurationAsEditorsSaveIt(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "\xef\xbb\xbfpublic_url = ' https://hub.example.org/ '\r\n[log]\r\nlevel = 'INFO'\r\n")
	h.User("ci")
	h.Start()
	if challenge := h.Get("/v2/").Expect(401).Header.Get("Www-Authenticate"); !strings.Contains(challenge, `realm="https://hub.example.org/keppel/v1/auth"`) {
		t.Errorf("the challenge is %s", challenge)
	}
	h.Stop()
	for config, cause := range map[string]string{
		"[gc]\n\ngrase = '1h'":                                  `line 3: unknown key "gc.grase"`,
		"[gc]\ngrace = 24":                                      "not a duration",
		"[limits]\nmax_blob = 'large'":                          "line 2",
		"public_url = 'hub.example.org'":                        "public_url",
		"tls.key = 'key.pem'":                                   "both certificate and key",
		"storage.postgres = 'postgres://hub:hunter22@[/'":       "PostgreSQL URL is not valid",
		"[[peering.replicas]]\naccount = 'a'\nprimary = 'main'": "[[peering.peers]]",
	} {
		h.Configure(config)
		expectFailure(t, h.Try("", "serve", "--listen", "127.0.0.1:0"), 2, cause)
	}
}

func TestBadUsageNamesTheCause(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "")
	for args, cause := range map[string]string{
		"gc": "holds no hub", "serve now": `unexpected argument "now"`, "serve --lisen x": "lisen", "user create": "missing NAME", "sreve": `unknown command "sreve"`,
		"user create a/b": "not a valid name", "user create ci --role boss": "not a role", "user create ci --expires soon": "not a duration",
		"serve --listen 8321": "HOST:PORT", "user create ci --password-stdin": "standard input", "user craete ci": `unknown command "craete"`, "user": "name a command",
	} {
		h.Data = rig.TempDir(t)
		expectFailure(t, h.Try("", strings.Fields(args)...), 2, cause)
	}
}

func TestTracesGoToTheConfiguredCollector(t *testing.T) {
	t.Parallel()
	received := make(chan string, 10)
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		received <- r.URL.Path + string(body)
	}))
	defer collector.Close()
	h := hubtest.Start(t, fmt.Sprintf("log.traces = %q", collector.URL))
	const trace = "sixteen bytes id"
	h.Get("/registry", fmt.Sprintf("Traceparent: 00-%x-0123456789abcdef-01", trace)).Expect(404)
	h.Stop()
	if len(received) != 1 {
		t.Fatalf("%d exports", len(received))
	}
	if export := <-received; !strings.HasPrefix(export, "/v1/traces") || !strings.Contains(export, trace) || !strings.Contains(export, "GET /registry") {
		t.Errorf("got %q", export)
	}
}

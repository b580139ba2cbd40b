package hub

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestOnlyPeersUseThePeerAPI(t *testing.T) {
	o, v1 := newOffices(t, "", ""), image("one")
	o.writer.PushImage("team/a/b", "v1", v1)
	const route, empty = "/peer/v1/sync-replica/team/a/b", `{"manifests":[]}`
	whole := `{"manifests":[{"digest":"` + v1.Digest() + `","tags":[{"name":"v1"}]}]}`
	o.asPeer.Do("POST", route, []byte(empty)).Expect(200, whole)
	o.asPeer.Do("POST", route, []byte("{")).Expect(400)
	o.asPeer.Do("POST", "/peer/v1/sync-replica/team/unknown", []byte(empty)).Expect(404)
	o.writer.Get("/v2/_catalog").Expect(200, `["team/a/b"]`)
	o.asPeer.PutManifest("team/a/b", "v2", v1).Expect(403)
	o.replica.Do("POST", route, []byte(empty)).Expect(401)

	const auth = "/keppel/v1/auth?service=primary.example.org&scope=keppel_api:peer:access"
	administrator := o.primary.User("operator", "administrator")
	administrator.Get(auth).Expect(403)
	for _, path := range []string{route, "/peer/v1/sync-environments"} {
		administrator.Do("POST", path, []byte(empty)).Expect(403, "not a peer")
	}
	administrator.Get("/peer/v1/delegatedpull/registry.example.org/v2/a/manifests/v1").Expect(403, "not a peer")
	want := fmt.Sprintf(`Bearer realm="%s/keppel/v1/auth",service="%s",scope="keppel_api:peer:access"`, o.primary.URL, o.primary.Address)
	if got := o.primary.Do("POST", route, []byte(empty)).Expect(401).Header.Get("Www-Authenticate"); got != want {
		t.Errorf("the challenge is %s", got)
	}
	bearer := "Authorization: Bearer " + hubtest.Decode[struct{ Token string }](t, o.asPeer.Get(auth).Expect(200).Body).Token
	o.primary.Do("POST", route, []byte(empty), bearer).Expect(200, whole)
	o.primary.Run("user", "update", o.asPeer.Name, "--role", "reader=other/*")
	o.primary.Do("POST", route, []byte(empty), bearer).Expect(403)
}

func TestAReplicaFollowsMovesAndDeletions(t *testing.T) {
	o := newOffices(t, "", "")
	one, two, doomed, signature := image("one"), image("two"), image("doomed"), image("signature").About(image("one"))
	first, second, gone := environment("first"), environment("second"), environment("gone")
	o.writer.PushImage("team/app", "latest", one)
	o.writer.PushImage("team/app", signature.Digest(), signature)
	o.writer.PushImage("team/old", "v1", doomed)
	o.writer.Push(first, "team/dev", "elsewhere")
	o.writer.Push(gone, "team/gone")
	o.replica.Get("/v2/team/app/tags/list").Expect(200, `["latest"]`)
	o.replica.PullImage("team/app", "latest", one)
	o.replica.Get("/v2/team/app/referrers/"+one.Digest()).Expect(200, signature.Digest())
	o.replica.PullImage("team/old", "v1", doomed)
	o.replica.Pull("team/dev", first)
	expectTags(t, o.replica.Client, "team/dev@latest team/gone@latest")
	o.replica.Get("/v2/team/app/manifests/nope").Expect(404, "MANIFEST_UNKNOWN")
	o.replica.Get("/tags/team/nope").Expect(404)

	o.writer.PushImage("team/app", "latest", two)
	o.writer.PushImage("team/app", "added", image("added"))
	o.writer.Do("DELETE", "/v2/team/old/manifests/"+doomed.Digest(), nil).Expect(202)
	o.writer.Push(second, "team/dev")
	o.writer.Push(environment("unused"), "team/unused")
	o.writer.Do("DELETE", "/tags/team/gone", nil).Expect(200)
	o.primary.Run("gc", "--grace", "0s")
	o.link.set(func(w http.ResponseWriter, r *http.Request) bool {
		// Keppel takes only tokens here.
		if _, _, basic := r.BasicAuth(); basic && strings.HasPrefix(r.URL.Path, "/peer/") {
			r.Header.Del("Authorization")
		}
		if strings.HasSuffix(r.URL.Path, "/sync-replica/team/app") {
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(bytes.NewReader(body))
			if !bytes.Contains(body, []byte(signature.Digest()+`","last_pulled_at":null,"tags":[]`)) {
				t.Errorf("the replica sent %s", body)
			}
		}
		return false
	})
	o.replica.Run("peer", "sync")
	o.replica.Run("gc", "--grace", "0s")

	o.primary.Kill()
	o.replica.PullImage("team/app", "latest", two)
	o.replica.PullImage("team/app", one.Digest(), one)
	o.replica.Get("/v2/team/app/manifests/added").Expect(200)
	o.replica.Pull("team/dev", second)
	expectTags(t, o.replica.Client, "team/dev@latest team/unused@latest")
	for _, path := range []string{"/v2/team/old/manifests/v1", "/v2/team/old/manifests/" + doomed.Digest(), "/v2/team/app/blobs/" + hubtest.SHA256([]byte("added")),
		gone.Path(), "/tags/team/new", hubtest.ObjectPath([]byte("unused")), hubtest.DeltaPath([]byte("unused"), nil)} {
		o.replica.Get(path).Expect(502, "has no copy of", "cannot reach primary.example.org")
	}
}

func TestAReplicaRefusesPushesAndNamesThePrimary(t *testing.T) {
	o, e := newOffices(t, "", ""), environment("tree")
	o.writer.Push(e, "team/dev")
	o.replica.Get("/tags/team/dev").Expect(200)
	// A push to the replica's own name skips what the replicated one has.
	o.replica.Do("HEAD", hubtest.ObjectPath(e.Object), nil).Expect(200)
	o.replica.Do("PUT", e.Path(), e.Encode()).Expect(200)
	o.replica.Tag("local", e).Expect(200)
	o.replica.PushImage("local/app", "v1", image("local"))
	for _, answer := range []hubtest.Response{
		o.replica.Tag("team/dev", e), o.replica.Do("DELETE", "/tags/team/dev", nil), o.replica.Do("POST", "/v2/team/app/blobs/uploads/", nil), o.replica.PutManifest("team/app", "v1", image("x")),
	} {
		answer.Expect(403, "primary.example.org")
	}
	o.primary.Kill()
	o.replica.Pull("local", e)
}

func TestAReplicaFetchesLostFilesAgain(t *testing.T) {
	o, e, v1 := newOffices(t, "", ""), environment("tree"), image("one")
	o.writer.Push(e, "team/dev")
	o.writer.PushImage("team/app", "v1", v1)
	for range 2 {
		rig.RemoveAll(filepath.Join(o.replica.Data, "content"))
		o.replica.Pull("team/dev", e)
		o.replica.PullImage("team/app", "v1", v1)
	}
	o.replica.Run("verify")
}

func TestAReplicaCopiesOnlyWhatBelongsToARepository(t *testing.T) {
	o, secret, naming := newOffices(t, "", ""), environment("secret"), environment("naming")
	o.writer.Push(secret, "secret")
	naming.Metadata.PolicyLayer, naming.Layer.TarHash = secret.Layer.Key(), store.Sum(secret.Object)
	naming.Metadata.BaseLayer = naming.Layer.Key()
	naming.Metadata.ID = naming.Metadata.DeriveID()
	o.primary.User("guest", "writer=team/*").Push(naming, "team/dev")
	o.replica.Pull("team/dev", naming)
	o.replica.Get(secret.LayerPath()).Expect(404)
	o.replica.Get(hubtest.ObjectPath(secret.Object)).Expect(404)
}

func TestEnvironmentsTravelOnceAndAsDeltas(t *testing.T) {
	o := newOffices(t, "", "")
	old, updated := versions()
	layer := hubtest.NewImage(rig.Noise(2, 3<<20))
	o.writer.Push(hubtest.NewEnvironment(old), "team/dev")
	o.writer.PushImage("team/app", "v1", layer)
	o.writer.PushImage("team/copy", "v1", layer)
	o.replica.Get("/tags/team/dev").Expect(200)
	answers := make([]hubtest.Response, 24)
	paths := []string{hubtest.DeltaPath(old, nil), hubtest.ObjectPath(old), "/v2/team/app/blobs/" + hubtest.SHA256(layer.Layer)}
	var pulls sync.WaitGroup
	for i := range answers {
		pulls.Go(func() { answers[i] = o.replica.Get(paths[i%3]) })
	}
	pulls.Wait()
	for i := 0; i < len(answers); i += 3 {
		if answers[i].Status != 404 { // which a slow machine may give
			answers[i].ExpectDelta(old, nil)
		}
		answers[i+1].Expect(200, string(old))
		answers[i+2].Expect(200, string(layer.Layer))
	}
	o.replica.PullImage("team/copy", "v1", layer)
	if objects, layers := o.sent(t, "/deltas/.*"), o.sent(t, "/v2/.*/blobs/"+hubtest.SHA256(layer.Layer)); len(objects) != 1 || len(layers) != 1 {
		t.Errorf("the primary sent %v and %v", objects, layers)
	}

	o.writer.Push(hubtest.NewEnvironment(updated), "team/dev")
	o.replica.Stop()
	o.replica.Configure(o.config("50ms"))
	o.replica.Start()
	rig.Eventually(t, "a scheduled sync", func() bool { return status(t, o.replica).LastSync != nil })
	o.replica.Pull("team/dev", hubtest.NewEnvironment(updated))
	o.replica.Get(hubtest.DeltaPath(updated, old)).ExpectDelta(updated, old)
	if sizes := o.sent(t, "/deltas/.*"); len(sizes) != 2 || sizes[1] > len(updated)/10 {
		t.Errorf("the primary sent %v", sizes)
	}
}

func TestPeoplePullFromAPublicReplicaAlsoWithThePrimaryDown(t *testing.T) {
	o, author, colleague := newOffices(t, "", "access.public = ['team/*']"), rig.NewMachine(t), rig.NewMachine(t)
	o.replica.User("operator", "administrator")
	author.Shell(fmt.Sprintf("echo %s | karapacectl login %s -u writer; mkdir tree; head -c 1M /dev/urandom >tree/large", o.writer.Password, o.primary.URL))
	publish := func(version string) {
		author.Shell(fmt.Sprintf("echo %s >tree/version; karapacectl import tree dev; karapacectl push dev --tag team/dev --remote %s", version, o.primary.URL))
	}
	publish("1")
	colleague.Ctl("pull", "team/dev", "--remote", o.replica.URL)
	publish("2")
	o.replica.Run("peer", "sync")
	o.primary.Kill()
	if pulled := rig.JSON[struct {
		WireBytes int `json:"wire_bytes"`
	}](colleague, "pull", "team/dev", "--remote", o.replica.URL); pulled.WireBytes == 0 || pulled.WireBytes > 100_000 {
		t.Errorf("the update took %d bytes", pulled.WireBytes)
	}
	colleague.Shell("karapacectl export dev tree; diff -r tree " + author.Path("tree"))
}

func TestASlowFetchIsPassedOnButNeverCompletedIfWrong(t *testing.T) {
	o, data := newOffices(t, "", ""), rig.Noise(1, 2<<20)
	o.writer.Push(hubtest.NewEnvironment(data), "team/dev")
	o.writer.PushBlob("team/app", data)
	o.replica.Get("/tags/team/dev").Expect(200)
	for path, sent := range map[string][]byte{hubtest.ObjectPath(data): hubtest.EncodeDelta(t, data, nil, 0), "/v2/team/app/blobs/" + hubtest.SHA256(data): data} {
		for _, flip := range []byte{1, 0} {
			rest := make(chan struct{})
			o.link.set(func(w http.ResponseWriter, _ *http.Request) bool {
				last := len(sent) - 1
				w.Header().Set("Content-Length", fmt.Sprint(len(sent)))
				_, _ = w.Write(sent[:last])
				<-rest
				_, _ = w.Write([]byte{sent[last] ^ flip})
				return true
			})
			// A request that comes while the failed fetch is still winding up shares its failure.
			response, err := http.Get(o.replica.URL + path)
			if err == nil && response.StatusCode == http.StatusBadGateway {
				_ = response.Body.Close()
				response, err = http.Get(o.replica.URL + path)
			}
			close(rest)
			rig.Check(t, err)
			got, err := io.ReadAll(response.Body)
			_ = response.Body.Close()
			if whole := flip == 0; whole != (err == nil) || whole != bytes.Equal(got, data) {
				t.Errorf("%s with %d bits flipped: %d bytes, %v", path, flip, len(got), err)
			}
		}
	}
}

func TestPullsAtAReplicaCountForThePrimarysRetention(t *testing.T) {
	o := newOffices(t, "", "")
	for _, tag := range []string{"pulled", "unused"} {
		o.writer.PushImage("team/app", tag, image(tag))
		o.writer.Push(environment(tag), "team/dev@"+tag)
	}
	o.primary.Age(2 * day)
	o.replica.Get("/v2/team/app/manifests/pulled").Expect(200)
	o.replica.Get("/tags/team/dev@pulled").Expect(200)
	o.replica.Do("HEAD", "/v2/team/app/manifests/unused", nil).Expect(200)
	o.writer.Get("/v2/team/app/manifests/unused", "X-Keppel-No-Count-Towards-Last-Pulled: 1").Expect(200)
	for _, stale := range []string{
		fmt.Sprintf(`%q,"tags":[{"name":"unused","last_pulled_at":%d}]`, image("pulled").Digest(), time.Now().Unix()),
		fmt.Sprintf(`%q,"last_pulled_at":null,"tags":[{"name":"pulled","last_pulled_at":1}]`, image("pulled").Digest()),
	} {
		o.replica.Run("peer", "sync")
		o.asPeer.Do("POST", "/peer/v1/sync-replica/team/app", []byte(`{"manifests":[{"digest":`+stale+`}]}`)).Expect(200)
	}
	o.primary.Configure("[[gc.retention]]\ntags_unused_for = '1d'")
	if tags := fmt.Sprint(collect(t, o.primary, "--dry-run").Tags); tags != "[karapace:team/dev unused oci:team/app unused]" {
		t.Errorf("retention would remove %s", tags)
	}
}

func TestAFailedSyncDeletesNothing(t *testing.T) {
	o, kept, e := newOffices(t, "", ""), image("kept"), environment("kept")
	o.writer.PushImage("team/app", "v1", kept)
	o.writer.Push(e, "team/dev")
	o.replica.PullImage("team/app", "v1", kept)
	o.replica.Pull("team/dev", e)
	o.writer.Do("DELETE", "/v2/team/app/manifests/"+kept.Digest(), nil).Expect(202)
	o.writer.Do("DELETE", "/tags/team/dev", nil).Expect(200)
	o.writer.PushImage("team/app", "v2", image("new"))
	o.writer.Push(environment("new"), "team/new")
	expectNoChange := func(cause string) {
		t.Helper()
		expectFailure(t, o.replica.Try("", "peer", "sync"), 1, cause)
		o.replica.PullImage("team/app", "v1", kept)
		o.replica.Pull("team/dev", e)
	}
	for _, bad := range []struct {
		status       int
		body, length string
	}{{200, "{}", "2"}, {200, "<html>", "6"}, {200, `{"manifests":[],"gone":[]}`, "99"}, {200, `{"manifests":[{}]}`, "18"}, {204, "", "0"}, {404, "", "0"}, {500, `{"manifests":[]}`, "16"}} {
		o.link.set(func(w http.ResponseWriter, r *http.Request) bool {
			if r.Method == http.MethodPost {
				w.Header().Set("Content-Length", bad.length)
				w.WriteHeader(bad.status)
				_, _ = io.WriteString(w, bad.body)
			}
			return r.Method == http.MethodPost
		})
		expectNoChange("primary.example.org")
	}

	// The primary is killed after it has listed the deletions, as the replica fetches what is new.
	for _, fetch := range []string{"/blobs/Metadata/", "/v2/team/app/manifests/"} {
		o.link.set(func(w http.ResponseWriter, r *http.Request) bool {
			if strings.HasPrefix(r.URL.Path, fetch) {
				o.primary.Kill()
			} else if strings.HasPrefix(r.URL.Path, "/blobs/") {
				panic(http.ErrAbortHandler)
			}
			return false
		})
		expectNoChange("cannot reach primary.example.org")
		if !o.primary.Process.Exited() {
			t.Fatalf("the sync never asked for %s", fetch)
		}
		o.primary.Start()
	}
	o.link.set(nil)

	o.replica.WriteFile("password", "a wrong password")
	expectNoChange("answered 401")
	o.replica.Get("/metrics").Expect(200, `karapace_hub_peer_failing{account="team",peer="primary.example.org",role="primary"} 1`)
	if s, table := status(t, o.replica), o.replica.Run("peer", "status"); !s.Failing || s.LastSync != nil || !strings.Contains(table, "password or token is wrong") {
		t.Errorf("%+v\n%s", s, table)
	}
	o.replica.WriteFile("password", o.asPeer.Password)
	o.replica.Run("peer", "sync")
	o.replica.Get("/v2/team/app/manifests/v1").Expect(404)
	o.replica.Get("/tags/team/dev").Expect(404)
	for _, s := range []peer.Status{status(t, o.replica), status(t, o.primary)} {
		if s.Failing || s.LastSync == nil {
			t.Errorf("%+v", s)
		}
	}
}

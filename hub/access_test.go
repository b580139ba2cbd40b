package hub

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func expectFailure(t *testing.T, result hubtest.Result, status int, text string) {
	t.Helper()
	if result.Status != status || !strings.Contains(result.Stdout+result.Stderr, text) {
		t.Errorf("got %+v, want status %d and %q", result, status, text)
	}
}

func TestAHubWithoutAccountsStaysOnThisMachine(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "")
	expectFailure(t, h.Try("", "serve", "--listen", "0.0.0.0:0"), 2, "--open")
	h.Start()
	h.Get("/objects/", "Host: localhost:80").Expect(200)
	h.Get("/objects/", "Host: hub.example.org").Expect(403, "no accounts")
	h.Do("POST", "/v2/app/blobs/uploads/", nil, "Sec-Fetch-Site: cross-site").Expect(403)
	h.Stop()
	h.Start("--open")
	h.Get("/objects/", "Host: hub.example.org").Expect(200)
	h.User("only")
	h.Run("user", "revoke", "only")
	h.Get("/objects/").Expect(401, "AUTHENTICATION_FAILED")
}

func TestCredentialsOfEachKindWorkUntilTheyEnd(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	ci, token, spare := h.UserByCommand("CI", "writer"), h.Token("ci"), h.Token("ci")
	asPassword := ci
	asPassword.Name, asPassword.Password = "anything", token
	for _, answer := range []hubtest.Response{ci.Get("/whoami"), asPassword.Get("/whoami"), h.Get("/whoami", "Authorization: bearer "+token), h.Get("/whoami", "X-API-Key: "+token)} {
		answer.Expect(200, `{"name":"ci","roles":["writer"]}`)
	}
	if challenge := h.Get("/whoami").Expect(401).Header.Get("Www-Authenticate"); !strings.HasPrefix(challenge, "Basic ") {
		t.Errorf("the challenge is %q", challenge)
	}
	h.Get("/health").Expect(200)
	h.Get("/whoami", "X-API-Key: "+token+"x").Expect(401, "wrong")
	id := strings.Split(token, "_")[1]
	h.Run("token", "expire", id)
	asPassword.Get("/whoami").Expect(401, "expired")
	h.Run("token", "expire", id, "--in", "30d")
	asPassword.Get("/whoami").Expect(200)
	h.Run("token", "revoke", token)
	asPassword.Get("/whoami").Expect(401, "revoked")

	h.Try("\xef\xbb\xbfa new password\r\n", "user", "update", "ci", "--password-stdin", "--role", "reader=team/*")
	ci.Get("/whoami").Expect(401)
	old := ci.Password
	ci.Password = "a new password"
	ci.Get("/whoami").Expect(200, `["reader=team/*"]`)
	h.Run("user", "expire", "ci")
	ci.Get("/whoami").Expect(401, "expired")
	h.Run("user", "revoke", "ci")
	h.UserByCommand("ci")
	h.Get("/whoami", "X-API-Key: "+spare).Expect(401, "revoked")

	written := h.Process.Output() + h.Run("user", "list", "--json") + h.Run("token", "list", "--json") + h.Run("user", "list") + h.Run("token", "list")
	for _, file := range filesIn(t, h.Data, "*.*") {
		data, err := os.ReadFile(file)
		rig.Check(t, err)
		written += string(data)
	}
	for _, secret := range []string{old, ci.Password, token, spare} {
		if strings.Contains(written, secret) || !strings.Contains(written, id) {
			t.Errorf("%q was written somewhere, or the token's id was not", secret)
		}
	}
}

func TestKnowingADigestGivesNoAccess(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	owner, other := h.User("owner", "writer=secret/*"), h.User("other", "writer=open/*")
	secret, own, image := environment("the secret"), environment("other's own"), hubtest.NewImage([]byte("a secret layer"))
	owner.Push(secret, "secret/dev")
	owner.PushImage("secret/app", "v1", image)
	other.Push(own, "open/dev")
	for _, path := range []string{hubtest.ObjectPath(secret.Object), secret.LayerPath(), secret.Path(), hubtest.DeltaPath(secret.Object, nil), hubtest.DeltaPath(own.Object, secret.Object)} {
		other.Get(path).Expect(404)
		h.Get(path).Expect(401)
	}
	other.Get("/tags/secret/dev").Expect(403, "PERMISSION_DENIED")
	other.Tag("secret/dev", own).Expect(403)
	other.Do("DELETE", "/tags/secret/dev", nil).Expect(403)
	expectTags(t, other, "open/dev@latest")
	other.Get("/blobs/Metadata").Expect(200, `["`+own.Metadata.ID.String()+`"]`)

	// Nor does naming it: in a tag, in a layer, as a policy layer, as a snapshot or as a base.
	other.Tag("open/copy", secret).Expect(400)
	other.Do("PUT", secret.LayerPath(), secret.Layer.Encode()).Expect(200)
	other.Do("PUT", secret.Path(), secret.Encode()).Expect(400)
	own.Snapshots = []wire.Snapshot{{Layer: secret.Layer.Key()}}
	other.Do("PUT", own.Path(), own.Encode()).Expect(400)
	own.Snapshots, own.Metadata.PolicyLayer = nil, secret.Layer.Key()
	own.Metadata.ID = own.Metadata.DeriveID()
	other.Do("PUT", own.Path(), own.Encode()).Expect(400)
	other.Do("PUT", uploadPath(secret.Object), hubtest.EncodeDelta(t, secret.Object, secret.Object, 0)).Expect(412)
	other.Get(hubtest.ObjectPath(secret.Object)).Expect(404)

	layer := hubtest.SHA256(image.Layer)
	other.Get("/v2/secret/app/blobs/"+layer).Expect(403, "DENIED")
	other.Do("POST", "/v2/open/app/blobs/uploads/?mount="+layer+"&from=secret/app", nil).Expect(202)
	other.Do("POST", "/v2/open/app/blobs/uploads/?mount="+layer, nil).Expect(202)
	other.PutManifest("open/app", "v1", image).Expect(400, "MANIFEST_BLOB_UNKNOWN")
	other.Get("/v2/open/app/blobs/" + layer).Expect(404)
	other.Get("/v2/_catalog").Expect(200, `{"repositories":[]}`)
	owner.Do("POST", "/v2/secret/copy/blobs/uploads/?mount="+layer+"&from=secret/app", nil).Expect(201)
}

func TestSnapshotsFollowTheirTag(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer, private, public := h.User("writer", "writer"), h.User("private", "reader=private"), h.User("public", "reader=public")
	plain, work := environment("tree"), environment("unfinished work")
	work.Layer = store.NewSnapshot(plain.Metadata, store.Sum(work.Object))
	withWork := plain
	withWork.Snapshots = []wire.Snapshot{{Layer: work.Layer.Key()}}
	writer.Push(plain, "public")
	writer.PushParts(work)
	writer.Push(withWork, "private")
	h.Run("gc", "--grace", "0s")
	private.Pull("private", withWork)
	private.Get(hubtest.ObjectPath(work.Object)).Expect(200)
	public.Pull("public", plain)
	public.Get(hubtest.ObjectPath(work.Object)).Expect(404)
	public.Do("PUT", hubtest.ObjectPath(work.Object), work.Object).Expect(403, "upload")
}

func TestAWholeRegistryChangesOnlyWhatItsSenderMayWrite(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	owner, guest := h.User("owner", "writer"), h.User("guest", "reader=team/*", "writer=guest")
	theirs, mine := environment("theirs"), environment("mine")
	owner.Push(theirs, "team/dev", "hidden")
	guest.Push(mine)
	registry := registryOf(t, guest)
	registry.Entries["guest@v1"] = mine.Entry()
	guest.Do("PUT", "/registry", registry.Encode(), "If-Match: "+guest.Get("/registry").Header.Get("Etag")).Expect(200)
	registry.Entries["guest@v2"], registry.Entries["team/dev@latest"] = mine.Entry(), mine.Entry()
	guest.Do("PUT", "/registry", registry.Encode()).Expect(403, "team/dev")
	guest.Do("PUT", "/registry", wire.Registry{}.Encode(), "If-Match: "+guest.Get("/registry").Header.Get("Etag")).Expect(403)
	expectTags(t, owner, "guest@v1 hidden@latest team/dev@latest")
	owner.Pull("team/dev", theirs)
}

func TestRebuildingAnIDTakesEveryTagsWriter(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	both, one, reader := h.User("both", "writer"), h.User("one", "writer=a"), h.User("reader", "reader=b")
	first, rebuilt := originals("id", "first build"), originals("id", "second build")
	both.Push(first, "a", "b")
	one.Push(first, "a@same")
	one.PushParts(rebuilt)
	one.Do("PUT", rebuilt.Path(), rebuilt.Encode()).Expect(403, "may not write")
	reader.Pull("b", first)
	both.Push(rebuilt)
	reader.Pull("b", rebuilt)

	checked := environment("checked")
	both.Push(checked, "b")
	rebuilt.Metadata.ID = checked.Metadata.ID
	both.Do("PUT", rebuilt.Path(), rebuilt.Encode()).Expect(409, "fixed by its content")
	forged := store.NewLayer(store.BaseLayer, store.LayerKey{}, store.Digest(checked.Layer.Key()))
	both.Do("PUT", checked.LayerPath(), forged.Encode()).Expect(409)
	reader.Pull("b", checked)
}

func TestALayerPlantedUnderAKeyIsNotUsed(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	planter, writer, e := h.User("planter", "writer"), h.User("writer", "writer"), environment("tree")
	planted := store.NewSnapshot(e.Metadata, store.Sum(e.Object))
	planted.Hash = store.Digest(e.Layer.Key())
	planter.Do("PUT", e.LayerPath(), planted.Encode()).Expect(200)
	planter.Do("HEAD", e.LayerPath(), nil).Expect(200)
	for _, object := range [][]byte{e.Object, e.Manifest.Encode()} {
		writer.Do("PUT", hubtest.ObjectPath(object), object).Expect(200)
	}
	writer.Do("HEAD", e.LayerPath(), nil).Expect(404)
	writer.Do("PUT", e.Path(), e.Encode()).Expect(400, "needs Layer/")
	writer.Push(e, "dev")
	planter.Pull("dev", e)
}

func TestCedarPoliciesAddToTheRoles(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "[access]\npolicies = ['team.cedar']\npublic = ['library/*']")
	h.WriteFile("team.cedar", "permit (principal, action,\n")
	expectFailure(t, h.Try("", "serve", "--listen", "127.0.0.1:0"), 2, "team.cedar")
	h.WriteFile("team.cedar", "\xef\xbb\xbf"+strings.ReplaceAll(`
		permit (principal in Group::"release", action, resource) when { resource.name like "release/*" || action == Action::"upload" };
		forbid (principal, action, resource) when { resource.name like "release/embargo*" } unless { principal in Group::"release" };`, "\n", "\r\n"))
	h.Start()
	release, writer := h.UserByCommand("release", "none"), h.User("writer", "writer")
	h.Run("user", "update", "release", "--group", "release")
	embargoed, untagged, public := environment("embargoed"), environment("not tagged yet"), environment("public")
	release.Push(embargoed, "release/embargo")
	release.Push(untagged)
	release.Tag("dev", untagged).Expect(403)
	writer.Get(embargoed.Path()).Expect(404)
	writer.Get(untagged.Path()).Expect(404)
	writer.Push(public, "library/base")
	h.Pull("library/base", public)
	h.Get(hubtest.DeltaPath(public.Object, embargoed.Object)).Expect(404)
	h.Get(embargoed.LayerPath()).Expect(404)
	h.Get(embargoed.Path()).Expect(401)
	h.Tag("library/base", public).Expect(401)
}

func TestRateLimitsGoByIdentityAndTier(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[limits.requests_per_minute]\nanonymous = 1\nstandard = 2\nbuild = 0")
	first, second, build := h.User("first"), h.User("second"), h.User("build")
	h.Run("user", "update", "build", "--tier", "build")
	expectFailure(t, h.Try("", "user", "update", "build", "--tier", "biuld"), 2, "no tier")
	if header := first.Get("/").Expect(200).Header; header.Get("X-RateLimit-Limit") != "2" || header.Get("X-RateLimit-Remaining") != "1" || header.Get("X-RateLimit-Reset") == "" {
		t.Errorf("the headers are %v", header)
	}
	first.Get("/").Expect(200)
	if first.Get("/").Expect(429, "RATE_LIMITED").Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	first.Get("/v2/").Expect(429, "TOOMANYREQUESTS")
	second.Get("/").Expect(200)
	h.Get("/").Expect(200)
	h.Get("/").Expect(429)
	for range 5 {
		build.Get("/").Expect(200)
		h.Get("/health").Expect(200)
	}
}

func TestGuessingAPasswordIsCutShort(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	ci := h.User("ci")
	ci.Get("/whoami").Expect(200)
	wrong := ci
	wrong.Password = "a wrong guess"
	for range 19 {
		wrong.Get("/whoami").Expect(401)
	}
	wrong.Get("/whoami").Expect(429, "wrong passwords")
	ci.Get("/whoami").Expect(200)
}

func TestChangesAndRefusalsAreAudited(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer, reader, administrator, e := h.User("writer", "writer"), h.User("reader"), h.UserByCommand("operator", "administrator"), environment("tree")
	writer.Push(e)
	writer.Tag("dev", e, "X-Request-Id: build-17").Expect(200)
	id := reader.Tag("dev", e, `X-Request-Id: "forged"`).Expect(403).Header.Get("X-Request-Id")
	reader.Get("/metrics").Expect(403)
	administrator.Get("/metrics").Expect(200, `karapace_hub_requests_total{api="karapace",method="PUT",status="403"} 1`, "karapace_hub_request_seconds_bucket")
	h.Stop()
	audit, err := os.ReadFile(filepath.Join(h.Data, "audit.log"))
	rig.Check(t, err)
	for _, want := range []string{`"msg":"user create"`, `"request_id":"build-17","user":"writer"`, `"request_id":"` + id + `","user":"reader"`, `"repository":"karapace:dev","changes":["set dev@latest to`} {
		if !bytes.Contains(audit, []byte(want)) {
			t.Errorf("the audit log lacks %s:\n%s", want, audit)
		}
	}
	if log := h.Process.Output(); !strings.Contains(log, `"request_id":"build-17"`) || strings.Contains(log, "forged") {
		t.Errorf("the log:\n%s", log)
	}
}

package hub

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestAHubWithoutAccountsStaysOutFromBehindAProxy(t *testing.T) {
	t.Parallel()
	for _, config := range []string{"public_url = 'https://hub.example.org'", "trusted_proxies = ['127.0.0.1']"} {
		h := hubtest.New(t, config)
		serve := rig.Start(t, exec.Command("karapace-hub", "serve", "--listen", "127.0.0.1:0", "--data", h.Data))
		rig.Eventually(t, "a verdict", func() bool { return serve.Exited() || strings.Contains(serve.Output(), "listening") })
		if !strings.Contains(serve.Output(), "--open") || serve.Wait() != 2 {
			t.Fatalf("with %s: %s", config, serve.Output())
		}

		h.Start("--open")
		h.Get("/objects/", "X-Forwarded-For: 192.0.2.1").Expect(200)
	}

	h := hubtest.Start(t, "")
	for _, header := range []string{"X-Forwarded-For: 192.0.2.1", "X-Real-IP: 192.0.2.1", "Forwarded: host=hub.example.org"} {
		h.Get("/objects/", header).Expect(403, "no accounts")
	}
	h.Get("/objects/", "X-Forwarded-For: 127.0.0.1").Expect(200)
}

func TestACommandSaysWhereAnAccountWentAndWhatItMayDo(t *testing.T) {
	t.Parallel()
	home := rig.TempDir(t)
	data := filepath.Join(home, "karapace-hub")
	run := func(args ...string) rig.Result {
		command := exec.Command("karapace-hub", args...)
		command.Env = append(os.Environ(), "XDG_DATA_HOME="+home)
		return rig.Run(t, command)
	}

	run("user", "create", "x", "--group", "g", "--json").
		Expect(0, data+" held no hub, so this is a new one", "It may read every repository", "groups have no effect")
	if second := run("peer", "add", "other.example.org").Expect(0, "active in "+data); strings.Contains(second.Stderr, "new one") {
		t.Errorf("the directory is not new: %s", second.Stderr)
	}
	run("token", "create", "x", "--read-only").Expect(0, "active in "+data, "limits: reading")

	run("user", "update", "x", "--role", "writer=team").Expect(0, "only the repository named exactly team")
	run("user", "update", "x", "--role", "writer=docker:team/*").Expect(2, "oci (for Docker")
	run("token", "create", "x", "--scope", "docker:team/*").Expect(2, "oci (for Docker")
	expectFailure(t, hubtest.New(t, "access.public = ['docker:*']").Try("", "user", "create", "x"), 2, "access.public")
}

func npmTarball(version string) []byte {
	return rig.Tarball("package/package.json", `{"name":"ui","version":"`+version+`"}`)
}

func TestAPusherAddsEverywhereAndDeletesNowhere(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	pusher, e, app := h.User("ci", "pusher"), environment("tree"), hubtest.NewImage([]byte("layer"))

	pusher.Push(e, "dev")
	pusher.PushImage("app", "v1", app)
	pusher.Do("PUT", "/npm/ui", npmTarball("1.0.0")).Expect(201)
	pusher.Do("PUT", "/npm/-/package/ui/dist-tags/beta", []byte(`"1.0.0"`)).Expect(200)
	pusher.Do("PUT", "/maven/com/example/lib/1.0/lib-1.0.jar", []byte("classes")).Expect(201)
	pusher.Do("POST", "/cnab/shop?service=upload-bundle", rig.BundleDescriptor("shop", "1.0.0")).Expect(201)

	for _, path := range []string{
		"/tags/dev", "/v2/app/manifests/v1", "/v2/app/manifests/" + app.Digest(), "/v2/app/blobs/" + hubtest.SHA256(app.Layer),
		"/npm/ui/-rev/2-0", "/npm/-/package/ui/dist-tags/beta", "/maven/com/example/lib/1.0", "/cnab/shop/refs/tags/1.0.0",
	} {
		pusher.Do("DELETE", path, nil).Expect(403, "may not delete")
	}
	pusher.Do("PUT", "/npm/ui/-rev/2-0", []byte(`{"name":"ui","versions":{}}`)).Expect(403, "may not delete")
	pusher.Do("PUT", "/registry", []byte(`{"entries":{}}`), "If-Match: "+pusher.Get("/registry").Header.Get("Etag")).Expect(403)
}

func TestAWriterForAnotherProtocolUploadsNoEnvironmentBlobs(t *testing.T) {
	t.Parallel()
	h, object := hubtest.Start(t, ""), []byte("object")

	h.User("packages", "writer=npm:*", "pusher=oci:*").Do("PUT", hubtest.ObjectPath(object), object).Expect(403)
}

func TestALimitedTokenStaysWithinItsLimits(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer := h.User("writer", "writer")
	limited := func(flags ...string) hubtest.Client {
		client := writer
		client.Password = h.Run(append([]string{"token", "create", "writer"}, flags...)...)
		return client
	}
	reading, team := limited("--read-only"), limited("--scope", "team/*")

	secret, own := environment("secret"), environment("the team's")
	writer.Push(secret, "secret/dev")
	team.Push(own, "team/dev")

	reading.Pull("secret/dev", secret)
	reading.Tag("team/dev", secret).Expect(403, "limited to reading")
	reading.Get("/whoami").Expect(200, `"limits":{"read_only":true}`)
	reading.Get("/keppel/v1/auth").Expect(200, reading.Password)

	team.Get("/tags/secret/dev").Expect(403, "limited to team/*")
	team.Get(secret.Path()).Expect(404)
	team.Get("/search").Expect(200, `"total":1`)
	expectTags(t, team, "team/dev@latest")
}

func TestAGuesserPastTheLimitCannotTellTheRightPassword(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "trusted_proxies = ['127.0.0.1']")
	ci := h.User("ci")
	h.Start()
	ci = ci.At(h.URL)
	const office, elsewhere = "X-Forwarded-For: 192.0.2.1", "X-Forwarded-For: 198.51.100.1"
	ci.Get("/whoami", office).Expect(200)

	wrong := ci
	wrong.Password = "a wrong guess"
	rig.Eventually(t, "the limit", func() bool { return wrong.Get("/whoami", elsewhere).Status == 429 })
	ci.Get("/whoami", elsewhere).Expect(429)
	ci.Get("/whoami", office).Expect(200)
}

func TestDockerSearchShowsWhatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer, reader := h.User("writer", "writer"), h.User("reader", "reader=team/*")
	for _, name := range []string{"team/shop", "team/shop-admin", "secret/shop"} {
		writer.PushImage(name, "v1", hubtest.NewImage([]byte("layer")))
	}

	// Docker sends an empty name and password when it has no login.
	h.Get("/v1/_ping").Expect(200, `"standalone":true`)
	h.Get("/v1/search?q=shop&n=25", "Authorization: Basic Og==").Expect(401)
	reader.Get("/v1/search?q=shop&n=1").Expect(200, `"num_results":2`, `"results":[{"name":"team/shop",`)
}

package ociremote_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/registries"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
	"karapace.org/karapace/transfer/wire"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func endpointAt(host, repository string) httpremote.Endpoint {
	address := &url.URL{Scheme: "oci", Host: host, Path: "/" + repository}
	return httpremote.Endpoint{URL: address, Username: registries.Username, Password: registries.Password}
}

// serve runs a registry, and returns the way to one repository of it.
func serve(t *testing.T, registry http.Handler) transfer.Dialer {
	server := httptest.NewServer(registry)
	t.Cleanup(server.Close)
	return ociremote.Dialer(endpointAt(server.Listener.Addr().String(), "team/envs"), false)
}

func startStandIn(t *testing.T, service registries.Service) (*registries.StandIn, transfer.Dialer) {
	standIn := registries.Start(t, service, registries.NewMemory())
	return standIn, ociremote.Dialer(endpointAt(standIn.Host, "team/envs"), false)
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}

var small = remotetest.Files{"file": []byte("content")}

func TestARegistryConforms(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) remotetest.Ends {
		dial := serve(t, registries.NewMemory())
		return remotetest.Ends{Write: dial, Read: dial}
	}
	remotetest.Run(t, remotetest.Subject{Start: start, Compresses: true, Deltas: true})
}

func TestEachServiceTakesAFirstPushAnUpdateAndAnUntag(t *testing.T) {
	for _, service := range registries.All {
		t.Run(service.Name, func(t *testing.T) {
			t.Parallel()
			standIn, dial := startStandIn(t, service)
			rig.Check(t, remotetest.Connect(t, dial).CheckLogin(t.Context()))

			pusher, puller := remotetest.NewUser(t), remotetest.NewUser(t)
			var pulled transfer.PullResult
			for n := range 2 {
				pusher.Publish(dial, "dev", remotetest.Version(n))
				pulled = puller.Expect(dial, "dev", remotetest.Version(n))
			}
			rig.Equal(t, pulled.Deltas, 1)

			client := remotetest.Connect(t, dial)
			tags, err := client.Tags(t.Context())
			rig.Check(t, err)
			rig.Equal(t, len(tags.Entries), 1)

			standIn.ExpireTokens()
			err = client.RemoveTag(t.Context(), remotetest.Ref(t, "dev"))
			if service.RefusesDeletes {
				wantText(t, err, "deleting turned off")
				return
			}
			rig.Check(t, err)
			count, err := client.CountTags(t.Context())
			rig.Check(t, err)
			rig.Equal(t, count, 0)
		})
	}
}

func TestAWrongPasswordIsRefusedAndNotShown(t *testing.T) {
	t.Parallel()
	for _, service := range registries.All {
		standIn, _ := startStandIn(t, service)
		endpoint := endpointAt(standIn.Host, "team/envs")
		endpoint.Password = "username or password" // The refusal has these words.

		err := remotetest.Connect(t, ociremote.Dialer(endpoint, false)).CheckLogin(t.Context())
		if !errors.Is(err, transfer.ErrUnauthorized) || strings.Contains(err.Error(), endpoint.Password) {
			t.Errorf("%s: %v", service.Name, err)
		}
	}
}

func TestAnIdentityTokenIsExchanged(t *testing.T) {
	t.Parallel()
	standIn, _ := startStandIn(t, registries.Harbor)
	logins := fmt.Sprintf(`{"auths": {%q: {"identitytoken": %q}}}`, standIn.Host, registries.Password)
	endpoint := httpremote.Endpoint{URL: endpointAt(standIn.Host, "team/envs").URL}
	endpoint.Environ = []string{"DOCKER_AUTH_CONFIG=" + logins}

	remotetest.NewUser(t).Publish(ociremote.Dialer(endpoint, true), "dev", small)
}

func TestListingTagsCountsAsNoPull(t *testing.T) {
	t.Parallel()
	standIn, dial := startStandIn(t, registries.DockerHub)
	pusher := remotetest.NewUser(t)
	env := pusher.Publish(dial, "dev@old", small)

	entry := wire.NewEntry(env, time.Now())
	refs := []string{"dev@latest", "team/my_dev@1+2"}
	for _, ref := range refs {
		rig.Check(t, remotetest.Open(t, dial).SetTag(t.Context(), remotetest.Ref(t, ref), entry))
	}

	standIn.Pulls.Store(0)
	client := remotetest.Connect(t, dial)
	rig.Check(t, client.CheckLogin(t.Context()))
	count, err := client.CountTags(t.Context())
	rig.Check(t, err)
	tags, err := client.Tags(t.Context())
	rig.Check(t, err)

	rig.Equal(t, standIn.Pulls.Load(), 0)
	rig.Equal(t, count, 3)
	for _, ref := range refs {
		rig.Equal(t, tags.Entries[ref].EnvID, entry.EnvID)
		rig.Equal(t, tags.Entries[ref].PushedAt, entry.PushedAt)
	}
}

func TestARefusalNamesItsCause(t *testing.T) {
	t.Parallel()
	for want, service := range map[string]registries.Service{
		"unknown media type": {ConfigTypes: []string{"application/vnd.only.this"}},
		"create it first":    {Repositories: []string{"team/other"}},
	} {
		_, dial := startStandIn(t, service)
		pusher := remotetest.NewUser(t)
		_, err := pusher.Push(dial, pusher.Import("dev", small), transfer.PushOptions{Tag: remotetest.Ref(t, "dev")})
		wantText(t, err, want)
	}
}

func TestAGuardedPushDoesNotReplaceATagThatItCannotRead(t *testing.T) {
	t.Parallel()
	registry, tag := registries.NewMemory(), remotetest.Ref(t, "dev")
	dial, pusher := serve(t, registry), remotetest.NewUser(t)
	env := pusher.Publish(dial, "dev", small)

	send := func(method, path, body string) (location string) {
		answer := httptest.NewRecorder()
		registry.ServeHTTP(answer, httptest.NewRequest(method, path, strings.NewReader(body)))
		rig.Equal(t, answer.Code/100, 2)
		return answer.Header().Get("Location")
	}
	config := "sha256:" + rig.SHA256([]byte("{}"))
	send("PUT", send("POST", "/v2/team/envs/blobs/uploads/", "")+"&digest="+config, "{}")
	send("PUT", "/v2/team/envs/manifests/dev--latest", `{"schemaVersion":2,"config":{"size":2,"digest":"`+config+`"}}`)

	anyVersion := func(transfer.Resolution) error { return nil }
	_, err := pusher.Push(dial, env, transfer.PushOptions{Tag: tag, MayReplace: anyVersion})
	wantText(t, err, "--replace")

	pusher.Publish(dial, "dev", small)
	remotetest.NewUser(t).Expect(dial, "dev", small)
}

func TestImmutableTagsRefuseOnlyAChange(t *testing.T) {
	t.Parallel()
	_, dial := startStandIn(t, registries.Service{ImmutableTags: true})
	pusher := remotetest.NewUser(t)
	pusher.Publish(dial, "dev@1", remotetest.Version(1))
	pusher.Publish(dial, "dev@1", remotetest.Version(1))
	pusher.Publish(dial, "dev@stable", remotetest.Version(1))
	second := pusher.Publish(dial, "dev@2", remotetest.Version(2))

	_, err := pusher.Push(dial, second, transfer.PushOptions{Tag: remotetest.Ref(t, "dev@1")})
	wantText(t, err, "immutable")
	remotetest.NewUser(t).Expect(dial, "dev@2", remotetest.Version(2))
}

func TestWritesArriveThroughAPermanentRedirect(t *testing.T) {
	t.Parallel()
	registry := httptest.NewServer(registries.NewMemory())
	t.Cleanup(registry.Close)
	moved := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, registry.URL+r.URL.RequestURI(), http.StatusMovedPermanently)
	}))
	direct := ociremote.Dialer(endpointAt(registry.Listener.Addr().String(), "team/envs"), false)

	remotetest.NewUser(t).Publish(moved, "dev", remotetest.Version(0))
	remotetest.NewUser(t).Expect(direct, "dev", remotetest.Version(0))

	rig.Check(t, remotetest.Connect(t, moved).RemoveTag(t.Context(), remotetest.Ref(t, "dev")))
	_, err := remotetest.NewUser(t).Pull(direct, "dev", transfer.PullOptions{})
	remotetest.WantError(t, err, store.ErrNotFound)
}

func TestAnImageImportWaitsOutARateLimit(t *testing.T) {
	t.Parallel()
	standIn, dial := startStandIn(t, registries.DockerHub)
	remotetest.NewUser(t).Publish(dial, "dev", small)

	link := transfer.NewLink(t.Context(), transfer.Limits{})
	images, err := ociremote.OpenImages(t.Context(), endpointAt(standIn.Host, "team/envs"), link, false)
	rig.Check(t, err)

	standIn.Throttled.Store(3)
	_, err = images.Manifest(t.Context(), "dev--latest")
	rig.Check(t, err)
}

func TestPruningLetsTheRegistryFreeOldVersions(t *testing.T) {
	t.Parallel()
	registry := registries.NewMemory()
	dial, pusher := serve(t, registry), remotetest.NewUser(t)
	latest := remotetest.Files{"noise": rig.Noise(100, remotetest.VersionSize)}
	pusher.Publish(dial, "dev", remotetest.Version(1))
	pusher.Publish(dial, "dev", remotetest.Version(1))
	pusher.Publish(dial, "dev", remotetest.Version(2))
	pusher.Publish(dial, "dev", latest)

	// Even deleting all that is offered leaves the tag whole.
	pruner := remotetest.Open(t, dial).(transfer.Pruner)
	inventory, err := pruner.Inventory(t.Context())
	rig.Check(t, err)
	for _, stored := range inventory {
		rig.Equal(t, stored.Written.IsZero(), false)
		rig.Check(t, pruner.Delete(t.Context(), stored.Blob))
	}

	if left := registry.Collect(); left > remotetest.VersionSize*11/10 {
		t.Fatalf("%d bytes are left", left)
	}
	remotetest.NewUser(t).Expect(dial, "dev", latest)
}

func TestAPusherWithANewStoreLeavesADeltaToo(t *testing.T) {
	t.Parallel()
	dial, puller := serve(t, registries.NewMemory()), remotetest.NewUser(t)

	var pulled transfer.PullResult
	for n := range 2 {
		remotetest.NewUser(t).Publish(dial, "dev", remotetest.Version(n))
		pulled = puller.Expect(dial, "dev", remotetest.Version(n))
	}
	rig.Equal(t, pulled.Deltas, 1)
}

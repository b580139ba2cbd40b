package servers_test

import (
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/random"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/internal/dev/registries"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
)

// loggedIn returns a machine that has the stand-in's password where `podman login` puts it.
func loggedIn(t *testing.T, standIn *registries.StandIn) *rig.Machine {
	m := rig.NewMachine(t)
	auth := base64.StdEncoding.EncodeToString([]byte(registries.Username + ":" + registries.Password))
	logins := fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, standIn.Host, auth)
	rig.WriteFiles(t, m.Home, map[string]string{"auth.json": logins})
	m.Env = append(m.Env, "REGISTRY_AUTH_FILE="+m.Path("auth.json"))
	return m
}

// writeImage leaves an ordinary container image in the OCI layout "image".
func writeImage(t *testing.T, m *rig.Machine) {
	layer, err := random.Layer(1000, types.OCILayer)
	rig.Check(t, err)
	image := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err = mutate.AppendLayers(image, layer)
	rig.Check(t, err)

	dir, err := layout.Write(m.Path("image"), empty.Index)
	rig.Check(t, err)
	rig.Check(t, dir.AppendImage(image))
}

// requireSkopeoWorks is the check on a stand-in: a client that works with the real service works with it.
func requireSkopeoWorks(t *testing.T, m *rig.Machine, host string) {
	image := "docker://" + host + "/team/base"
	writeImage(t, m)
	skopeo(t, m, "copy", "--dest-tls-verify=false", "oci:image", image+":12").Expect(0)
	skopeo(t, m, "copy", "--src-tls-verify=false", image+":12", "oci:back").Expect(0)
	skopeo(t, m, "list-tags", "--tls-verify=false", image).Expect(0, `"12"`)
}

func TestHostedRegistries(t *testing.T) {
	for _, service := range registries.All {
		t.Run(service.Name, func(t *testing.T) {
			t.Parallel()
			standIn := registries.Start(t, service, proxyTo(t, rig.NewRegistry(t)))
			pusher, puller := loggedIn(t, standIn), loggedIn(t, standIn)

			requireSkopeoWorks(t, pusher, standIn.Host)
			skopeo(t, pusher, "list-tags", "--tls-verify=false", "--no-creds", "docker://"+standIn.Host+"/team/base").Expect(1)
			pusher.Ctl("import", "docker://"+standIn.Host+"/team/base:12", "base")

			// The repository does not exist yet.
			remote := "oci://" + standIn.Host + "/team/envs"
			pusher.Shell(fmt.Sprintf("echo %s | karapacectl login -u %s %s", registries.Password, registries.Username, remote))
			publish(t, pusher, remote, remotetest.Version(0))
			expect(t, puller, remote, remotetest.Version(0))
			publish(t, pusher, remote, remotetest.Version(1))
			rig.Equal(t, expect(t, puller, remote, remotetest.Version(1)).DeltaObjects, 1)

			standIn.Pulls.Store(0)
			pusher.Try("remote", "tags").Expect(0, "dev@latest")
			rig.Equal(t, standIn.Pulls.Load(), 0)

			// A copy of the one tag is a whole environment.
			mirror := rig.NewRegistry(t).Address + "/mirror/envs"
			skopeo(t, pusher, "copy", "--preserve-digests", "--src-tls-verify=false", "--dest-tls-verify=false",
				"docker://"+standIn.Host+"/team/envs:dev--latest", "docker://"+mirror+":dev--latest").Expect(0)
			expect(t, rig.NewMachine(t), "oci://"+mirror, remotetest.Version(1))

			if untag := pusher.Try("remote", "untag", "dev"); service.RefusesDeletes {
				untag.Expect(1, "deleting turned off")
			} else {
				untag.Expect(0)
				pusher.Try("resolve", "dev").Expect(1, "has no dev")
			}
		})
	}
}

func TestSkopeoWorksWithTheRegistryInMemory(t *testing.T) {
	t.Parallel()
	requireSkopeoWorks(t, rig.NewBareMachine(t), serve(t, registries.NewMemory()))
}

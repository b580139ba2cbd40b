package hub

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

const day = 24 * time.Hour

// Docker asks for a tag with HEAD, and for nothing more if it has the image already.
func TestATagThatIsOnlyAskedAboutIsInUse(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[gc.retention]]\ntags_unused_for = '30d'\nuntagged_unused_for = '0s'")
	for _, name := range []string{"used", "unused"} {
		h.PushImage("app", name, image(name))
		h.Push(environment(name), "dev@"+name)
	}

	h.Age(20 * day)
	h.Do("HEAD", "/v2/app/manifests/used", nil).Expect(200)
	h.Do("HEAD", "/tags/dev@used", nil).Expect(200)
	h.Age(20 * day)

	rig.Equal(t, fmt.Sprint(collect(t, h).Tags), "[karapace:dev unused oci:app unused]")
	h.PullImage("app", "used", image("used"))
	h.Pull("dev@used", environment("used"))
	rig.Equal(t, historyOf(t, h.Client, "dev@unused")[0].By, "retention rule")
}

func TestDockersPullsAtAReplicaKeepTheTagOnThePrimary(t *testing.T) {
	o := newOffices(t, "[[gc.retention]]\ntags_unused_for = '30d'", "")
	for _, tag := range []string{"daily", "once", "unused"} {
		o.writer.PushImage("team/app", tag, image(tag))
	}
	o.replica.Get("/v2/team/app/manifests/daily").Expect(200)
	o.primary.Age(40 * day)
	o.replica.Age(40 * day)

	// Docker has the first image already, and lacks the second.
	o.replica.Do("HEAD", "/v2/team/app/manifests/daily", nil).Expect(200)
	o.replica.Do("HEAD", "/v2/team/app/manifests/once", nil).Expect(200)
	o.replica.PullImage("team/app", image("once").Digest(), image("once"))
	o.replica.Run("peer", "sync")

	rig.Eventually(t, "the primary to hear of it", func() bool {
		return strings.Contains(o.primary.Process.Output(), `"method":"HEAD","path":"/v2/team/app/manifests/daily"`)
	})
	rig.Equal(t, fmt.Sprint(collect(t, o.primary).Tags), "[oci:team/app unused]")
}

// cosignTag returns the tag under which cosign keeps a signature or an attestation.
func cosignTag(subject hubtest.Image, suffix string) string {
	return strings.Replace(subject.Digest(), ":", "-", 1) + suffix
}

func TestCosignsTagsGoWithTheirImageAndAreNotCounted(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[gc.retention]]\nkeep_last = 1\nkeep_tags = ['release-*']\nuntagged_unused_for = '0s'")
	suffixes := []string{".sig", ".att"}
	for _, name := range []string{"release-1", "old", "new"} {
		h.PushImage("app", name, image(name))
		for _, suffix := range suffixes {
			h.PushImage("app", cosignTag(image(name), suffix), image(name+suffix))
		}
	}

	rig.Equal(t, len(collect(t, h, "--grace", "0s").Tags), 3)
	for _, suffix := range suffixes {
		h.Get("/v2/app/manifests/" + cosignTag(image("old"), suffix)).Expect(404)

		for _, name := range []string{"release-1", "new"} {
			h.PullImage("app", name, image(name))
			h.PullImage("app", cosignTag(image(name), suffix), image(name+suffix))
		}
	}
}

func TestVerifyNamesAnImageThatLostABlob(t *testing.T) {
	t.Parallel()
	h, app := hubtest.Start(t, ""), image("layer")
	h.PushImage("app", "v1", app)
	h.Do("DELETE", "/v2/app/blobs/"+hubtest.SHA256(app.Layer), nil).Expect(202)

	verdict := h.Try("", "verify")
	for _, text := range []string{hubtest.SHA256(app.Layer) + " is missing", "oci:app tag/v1", "1 damaged", "push what uses"} {
		expectFailure(t, verdict, 3, text)
	}

	h.PushImage("app", "v1", app)
	h.Run("verify")
}

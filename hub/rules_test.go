package hub

import (
	"encoding/hex"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestEachPackageProtocolRefusesAPushPastAQuotaAndKeepsNothing(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[quotas]]\naccount = 'ci'\nlimit = '20KB'")
	ci, large := h.User("ci", "writer"), rig.Noise(1, 30_000)

	ci.Do("PUT", "/maven/com/example/lib/1.0/lib-1.0.jar", large[:15_000]).Expect(201)
	before := len(filesIn(t, h.Data, "content/*/*/*"))

	tarball := rig.Tarball("package/package.json", `{"name":"ui","version":"1.0.0"}`, "package/data", hex.EncodeToString(large))
	bundle := rig.ThickBundle(rig.BundleDescriptor("shop", "1.0.0"), large)
	for _, answer := range []hubtest.Response{
		ci.Do("PUT", "/npm/ui", tarball),
		ci.Do("PUT", "/maven/com/example/lib/2.0/lib-2.0.jar", large),
		ci.Do("POST", "/cnab/shop?service=upload-bundle", bundle),
		ci.Do("POST", "/v2/app/blobs/uploads/?digest="+hubtest.SHA256(large), large),
		// Without a stated length, the refusal can come only afterwards.
		ci.Stream("PATCH", ci.StartUpload("app"), struct{ *strings.Reader }{strings.NewReader(string(large))}),
		ci.Stream("PUT", "/maven/com/example/lib/3.0/lib-3.0.jar", struct{ *strings.Reader }{strings.NewReader(string(large))}),
	} {
		answer.Expect(403, "the account ci", "over its quota")
	}

	if after := len(filesIn(t, h.Data, "content/*/*/*")); before != 1 || after != before {
		t.Errorf("the hub had %d blobs and now has %d", before, after)
	}
	ci.Get("/search").Expect(200, `"total":1`)
	ci.Do("PUT", "/maven/com/example/lib/1.0/lib-1.0.jar", large[:15_000]).Expect(200)
	h.User("other", "writer").Do("PUT", "/npm/ui", tarball).Expect(201)
}

func TestImmutableTagsOfImagesAndPackagesStayPut(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[immutable]]\ntags = ['v*', 'lts']")
	first, second := hubtest.NewImage([]byte("first")), hubtest.NewImage([]byte("second"))

	h.PushImage("app", "v1", first)
	h.PushImage("app", "v1", first)
	h.PushImage("app", "next", second)
	h.PutManifest("app", "v1", second).Expect(403, "DENIED", "immutable")
	for _, path := range []string{"manifests/v1", "manifests/" + first.Digest(), "blobs/" + hubtest.SHA256(first.Layer)} {
		h.Do("DELETE", "/v2/app/"+path, nil).Expect(403, "immutable")
	}
	h.PullImage("app", "v1", first)

	const lts = "/npm/-/package/ui/dist-tags/lts"
	h.Do("PUT", "/npm/ui", npmTarball("1.0.0")).Expect(201)
	h.Do("PUT", "/npm/ui", npmTarball("2.0.0")).Expect(201)
	h.Do("PUT", lts, []byte(`"1.0.0"`)).Expect(200)
	h.Do("PUT", lts, []byte(`"2.0.0"`)).Expect(403, "immutable")
	h.Do("DELETE", lts, nil).Expect(403, "immutable")
	h.Do("DELETE", "/npm/ui/-rev/3-0", nil).Expect(403, "immutable")
	h.Get("/npm/ui/lts").Expect(200, `"version":"1.0.0"`)
}

package bundles

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapace-hub"}}))
}

const (
	shop   = "/cnab/acme.shop"
	upload = shop + "?service=upload-bundle"
	fetch  = shop + "?service=fetch-bundle"
)

func descriptor(version string) []byte { return rig.BundleDescriptor("acme.shop", version) }

func expectType(t *testing.T, got hubtest.Response, want string) {
	t.Helper()
	if got.Header.Get("Content-Type") != want {
		t.Errorf("Content-Type is %q, want %q", got.Header.Get("Content-Type"), want)
	}
}

func TestBothProtocolsServeThinAndThickBundles(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	h.Get(shop + "/info/refs").Expect(404)
	h.Get(fetch).Expect(404)
	expectType(t, h.Get(upload).Expect(200), "application/x-upload-bundle-advertisement")
	signed := rig.NewPGPSigner(t).Sign(descriptor("2.0.0"))
	thick := rig.ThickBundle(signed, []byte("layer"))
	h.Do("POST", upload, descriptor("1.0.0")).Expect(201)
	h.Do("POST", upload, signed).Expect(201)
	h.Do("POST", upload, thick).Expect(201)
	h.Do("POST", upload, signed).Expect(200)
	h.Do("POST", upload, descriptor("2.0.0")).Expect(409, "raise the version")
	h.Do("POST", upload, rig.ThickBundle(signed, []byte("other"))).Expect(409)
	h.Run("gc", "--grace", "0s")

	refs := fmt.Sprintf(`{"refs/tags":{"1.0.0":%q,"2.0.0":%q},"refs/archives":{"2.0.0":%q}`, rig.SHA256(descriptor("1.0.0")), rig.SHA256(signed), rig.SHA256(thick))
	expectType(t, h.Get("/cnab/acme/shop/info/refs").Expect(200, refs+"}"), "application/json")
	advertisement := h.Get(fetch).Expect(200, refs, `"descriptors":{"`+rig.SHA256(signed))
	expectType(t, advertisement, "application/x-fetch-bundle-advertisement")
	if advertisement.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("got %v", advertisement.Header)
	}
	for mediaType, blob := range map[string][]byte{"application/json": descriptor("1.0.0"), `multipart/signed; value="application/json"`: signed, "application/gzip": thick} {
		expectType(t, h.Get(shop+"/blobs/"+rig.SHA256(blob)).Expect(200, string(blob)), mediaType)
	}
	h.Get(shop+"?service=mine-coins").Expect(403, "unknown or disabled")
	h.Get(fetch+"&page=1").Expect(400, "exactly one parameter")

	h.Do("POST", "/cnab/other?service=upload-bundle", rig.BundleDescriptor("other", "1.0.0")).Expect(201)
	outsider, reader, owner := h.User("outsider", "writer=cnab:other"), h.User("reader", "reader"), h.User("owner", "administrator")
	for _, path := range []string{shop + "/info/refs", shop + "/blobs/" + rig.SHA256(signed), fetch, upload} {
		h.Get(path).Expect(401)
		outsider.Get(path).Expect(403)
	}
	outsider.Get("/cnab/other/blobs/" + rig.SHA256(signed)).Expect(404)
	reader.Do("POST", upload, descriptor("3.0.0")).Expect(403)
	reader.Do("DELETE", shop+"/refs/tags/2.0.0", nil).Expect(403)
	owner.Do("DELETE", shop+"/refs/tags/2.0.0", nil).Expect(204)
	reader.Get(shop + "/blobs/" + rig.SHA256(signed)).Expect(404)
	reader.Get("/search?q=shop").Expect(200, `"name":"acme.shop","version":"1.0.0"`)
}

func TestTheHubAnnouncesWhatItDoesAndNoMore(t *testing.T) {
	t.Parallel()
	for _, row := range []struct {
		disable, announced string
		thin, thick, fetch int
	}{
		{``, "smart-proto upload-thin-bundle upload-thick-bundle ", 201, 201, 200},
		{`"upload-thick-bundle"`, "smart-proto upload-thin-bundle ", 201, 403, 200},
		{`"upload-bundle"`, "smart-proto ", 403, 403, 404},
		{`"upload-thin-bundle", "upload-thick-bundle", "fetch-bundle"`, "", 403, 403, 403},
	} {
		h := hubtest.Start(t, "[cnab]\ndisable = ["+row.disable+"]")
		if got := h.Get("/").Header.Get("CNAB-Capabilities"); got != "search simple-proto "+row.announced+"auth-basic" {
			t.Errorf("without %s it announces %q", row.disable, got)
		}
		h.Do("POST", upload, descriptor("1.0.0")).Expect(row.thin)
		h.Do("POST", upload, rig.ThickBundle(descriptor("2.0.0"), nil)).Expect(row.thick)
		h.Get(fetch).Expect(row.fetch)
	}
	for _, config := range []string{`disable = ["uploads"]`, `keyring = "missing.asc"`, `keyring = "hub.toml"`} {
		if got := hubtest.New(t, "[cnab]\n"+config).Try("", "serve", "--listen", "127.0.0.1:0"); got.Status != 2 || !strings.Contains(got.Stderr, "cnab.") {
			t.Errorf("%s gives %+v", config, got)
		}
	}
}

func TestARefusedBundleLeavesNothing(t *testing.T) {
	t.Parallel()
	trusted, stranger := rig.NewPGPSigner(t), rig.NewPGPSigner(t)
	h := hubtest.New(t, "[cnab]\nkeyring = 'keys.asc'")
	h.WriteFile("keys.asc", trusted.Keyring)
	h.Start()
	signed := trusted.Sign(descriptor("1.0.0"))
	altered := bytes.Replace(signed, []byte("shop front"), []byte("back door"), 1)
	for cause, bundle := range map[string][]byte{
		"has no signature":         descriptor("1.0.0"),
		"from no key in the":       stranger.Sign(descriptor("1.0.0")),
		"is bad":                   rig.ThickBundle(altered, nil),
		"not a valid bundle.json":  []byte("{"),
		"not a whole gzipped tar":  rig.ThickBundle(signed, nil)[:100],
		"upload it under its own ": trusted.Sign(rig.BundleDescriptor("other", "1.0.0")),
	} {
		h.Do("POST", upload, bundle).Expect(400, cause)
	}
	h.Get(shop + "/info/refs").Expect(404)
	if report := h.Run("gc", "--grace", "0s", "--json"); hubtest.Decode[struct{ Blobs int }](t, report).Blobs != 0 {
		t.Errorf("something was stored: %s", report)
	}
	h.Do("POST", upload, signed).Expect(201)

	h.Stop()
	h.Configure("[cnab]\nkeyring = 'keys.asc'\nallow_unsigned = true")
	h.Start()
	rig.Eventually(t, "the hub to answer", func() bool { return h.Get("/health").Status == 200 })
	h.Do("POST", upload, descriptor("2.0.0")).Expect(201)
	h.Do("POST", upload, stranger.Sign(descriptor("3.0.0"))).Expect(400)
}

func TestConcurrentUploadsLoseNoVersion(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	var uploads sync.WaitGroup
	for i := range 12 {
		uploads.Go(func() { h.Do("POST", upload, descriptor(fmt.Sprintf("1.%d.0", i))) })
	}
	uploads.Wait()
	if refs := hubtest.Decode[cnab.Refs](t, h.Get(shop+"/info/refs").Body); len(refs.Tags) != 12 {
		t.Errorf("got %v", refs)
	}
	h.Get("/search?q=retail").Expect(200, `"version":"1.11.0"`)
}

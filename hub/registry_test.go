package hub

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestOCIConformance(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer := h.User("writer", "writer")
	command := exec.Command(rig.Require(t, "conformance"))
	command.Dir = rig.TempDir(t)
	// The development version of the suite has all checks of 1.1, and the optional ones too.
	command.Env = append(os.Environ(), "OCI_VERSION=dev", "OCI_API_BLOBS_UPLOAD_CANCEL=true", "OCI_REGISTRY="+h.Address, "OCI_TLS=disabled",
		"OCI_USERNAME="+writer.Name, "OCI_PASSWORD="+writer.Password, "OCI_RESULTS_DIR="+command.Dir)
	out, err := command.CombinedOutput()
	if err != nil || !regexp.MustCompile(`Skip\.+: +0\s+Pass\.+: +9\d\d\s+FAIL\.+: +0\s+Error\.+: +0\s`).Match(out) {
		t.Fatalf("%v\n%s", err, out)
	}
}

// startWithTLS returns a hub, and a folder with its certificate as ca.crt.
func startWithTLS(t *testing.T, config string) (*hubtest.Hub, string) {
	source := httptest.NewTLSServer(nil)
	source.Close()
	pair := source.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	rig.Check(t, err)
	certificate, trusted := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}), rig.TempDir(t)
	rig.Check(t, os.WriteFile(filepath.Join(trusted, "ca.crt"), certificate, 0o600))
	h := hubtest.New(t, config+"\n[tls]\ncertificate = 'cert.pem'\nkey = 'key.pem'")
	h.WriteFile("cert.pem", string(certificate))
	h.WriteFile("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	h.HTTP = source.Client()
	h.Start()
	return h, trusted
}

func TestSkopeoPushesAndPullsWithCredentialsOverTLS(t *testing.T) {
	t.Parallel()
	for flow, config := range map[string]string{"basic": "", "token": "access.public = ['library/*']"} {
		t.Run(flow, func(t *testing.T) {
			t.Parallel()
			h, trusted := startWithTLS(t, config)
			writer, image, dir := h.User("writer", "writer"), hubtest.NewImage(rig.Noise(1, 300_000)), "dir:"+rig.TempDir(t)
			credentials, remote := writer.Name+":"+writer.Password, "docker://"+h.Address
			skopeo := func(wantSuccess bool, args ...string) {
				t.Helper()
				command := exec.Command(rig.Require(t, "skopeo"), append([]string{"--insecure-policy", "copy", "--preserve-digests",
					"--authfile", filepath.Join(trusted, "auth.json"), "--src-cert-dir", trusted, "--dest-cert-dir", trusted}, args...)...)
				command.Dir = trusted
				if out, err := command.CombinedOutput(); (err == nil) != wantSuccess || err != nil && !regexp.MustCompile(`credentials|unauthorized`).Match(out) {
					t.Fatalf("skopeo %q: %v\n%s", args, err, out)
				}
			}
			writer.PushImage("team/app", "v1", image)
			skopeo(false, remote+"/team/app:v1", dir)
			skopeo(true, "--src-creds", credentials, remote+"/team/app:v1", dir)
			writer.Do("DELETE", "/v2/team/app/blobs/"+hubtest.SHA256(image.Layer), nil).Expect(202)
			skopeo(false, dir, remote+"/library/app:v2")
			skopeo(true, "--dest-creds", credentials, dir, remote+"/library/app:v2")
			writer.PullImage("library/app", "v2", image)
			skopeo(flow == "token", remote+"/library/app:v2", dir)
		})
	}
}

func TestListsComeInPages(t *testing.T) {
	t.Parallel()
	h, image := hubtest.Start(t, ""), hubtest.NewImage([]byte("layer"))
	for _, name := range []string{"c", "a/blobs", "b"} {
		h.PushImage(name, "v1", image)
		h.PushImage("c", "v"+name[:1], image)
	}
	for path, want := range map[string]string{
		"/v2/_catalog?n=2":    `{"repositories":["a/blobs","b"]}{"repositories":["c"]}`,
		"/v2/c/tags/list?n=2": `{"name":"c","tags":["v1","va"]}{"name":"c","tags":["vb","vc"]}`,
		"/v2/c/tags/list?n=0": `{"name":"c","tags":[]}`,
	} {
		var got string
		for path != "" {
			page := h.Get(path).Expect(200)
			got += page.Body
			path, _, _ = strings.Cut(strings.TrimPrefix(page.Header.Get("Link"), "<"), ">")
		}
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	h.Get("/v2/_catalog?n=-1").Expect(400)
	h.Get("/v2/unknown/tags/list").Expect(404, "NAME_UNKNOWN")
	h.Do("DELETE", "/v2/b/manifests/"+image.Digest(), nil).Expect(202)
	h.Get("/v2/b/tags/list").Expect(200, `"tags":[]`)
	h.Get("/v2/_catalog").Expect(200, `["a/blobs","c"]`)
}

func TestBadImagesAreRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	h, image := hubtest.Start(t, ""), hubtest.NewImage([]byte("layer"))
	h.PushImage("app", "v1", image)
	manifest := string(image.Manifest)
	for text, cause := range map[string]string{
		"<html>":              "not valid JSON",
		`{"schemaVersion":1}`: "schemaVersion 1",
		strings.Replace(manifest, `"size":5`, `"size":6`, 1):          "has 5 bytes",
		strings.Replace(manifest, "sha256:", "sha256:../", 1):         "not a digest",
		strings.Replace(manifest, "image.manifest", "image.index", 1): "make them agree",
	} {
		h.Do("PUT", "/v2/app/manifests/v1", []byte(text), hubtest.ManifestType).Expect(400, "MANIFEST_INVALID", cause)
	}
	h.PutManifest("app", hubtest.SHA256(nil), image).Expect(400, "DIGEST_INVALID")
	h.PutManifest("App", "v1", image).Expect(400, "NAME_INVALID", "lower-case")
	upload := h.StartUpload("app")
	h.Do("PATCH", upload, []byte("la"), "Content-Range: 0-1").Expect(202)
	h.Do("PATCH", upload, []byte("r"), "Content-Range: 4-4").Expect(http.StatusRequestedRangeNotSatisfiable)
	h.Do("PUT", upload+"?digest="+hubtest.SHA256(image.Layer), []byte("ter")).Expect(400, "DIGEST_INVALID")
	h.User("other", "writer").Do("PATCH", upload, []byte("yer")).Expect(404, "BLOB_UPLOAD_UNKNOWN")
}

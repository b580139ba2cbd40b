package web

import (
	"archive/tar"
	"bytes"
	"crypto/ed25519"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/transfer/wire"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapace-hub"}}))
}

const asBrowser = "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"

// visitor keeps cookies as a browser does, and follows no redirect.
type visitor struct {
	hubtest.Client
	t testing.TB
}

func newVisitor(t testing.TB, h *hubtest.Hub) visitor {
	jar, err := cookiejar.New(nil)
	rig.Check(t, err)

	client := h.Client
	client.HTTP = &http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error {
		return http.ErrUseLastResponse
	}}
	return visitor{client, t}
}

func signedIn(t testing.TB, h *hubtest.Hub, account hubtest.Client) visitor {
	v := newVisitor(t, h)
	v.post("/ui/sign-in", url.Values{"name": {account.Name}, "password": {account.Password}}).Expect(303)
	return v
}

func (v visitor) post(path string, form url.Values, headers ...string) hubtest.Response {
	headers = append(headers, "Content-Type: application/x-www-form-urlencoded")
	return v.Do("POST", path, []byte(form.Encode()), headers...)
}

func (v visitor) formToken() string {
	return firstMatch(v.t, `name="form_token" value="(\w+)"`, v.Get("/ui/account").Expect(200).Body)
}

// submit sends a form of the account page.
func (v visitor) submit(path, fields string, headers ...string) hubtest.Response {
	form, err := url.ParseQuery(fields)
	rig.Check(v.t, err)
	form.Set("form_token", v.formToken())
	return v.post(path, form, headers...)
}

func firstMatch(t testing.TB, pattern, text string) string {
	t.Helper()

	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing like %q in:\n%s", pattern, text)
	}
	return match[1]
}

func expectNone(t *testing.T, answer hubtest.Response, texts ...string) {
	t.Helper()

	for _, text := range texts {
		if strings.Contains(answer.Body, text) {
			t.Errorf("the page shows %q:\n%s", text, answer.Body)
		}
	}
}

// debianTree returns an environment with packages written NAME=VERSION, and with some data.
func debianTree(t testing.TB, data []byte, packages ...string) hubtest.Environment {
	var status bytes.Buffer
	for _, text := range packages {
		name, version, _ := strings.Cut(text, "=")
		fmt.Fprintf(&status, "Package: %s\nStatus: install ok installed\nVersion: %s\n\n", name, version)
	}

	var layer bytes.Buffer
	archive := tar.NewWriter(&layer)
	add := func(name string, content []byte) {
		rig.Check(t, archive.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(content))}))
		_, err := archive.Write(content)
		rig.Check(t, err)
	}
	add("usr/lib/data", data)
	add("var/lib/dpkg/status", status.Bytes())
	rig.Check(t, archive.Close())

	return hubtest.NewEnvironment(layer.Bytes())
}

// pushUpdate sends an environment as a delta from an earlier one, and returns the delta's size.
func pushUpdate(t testing.TB, c hubtest.Client, update, base hubtest.Environment) int64 {
	stream := hubtest.EncodeDelta(t, update.Object, base.Object, 0)
	upload := strings.Replace(hubtest.ObjectPath(update.Object), "/blobs/Object/", "/uploads/", 1)
	c.Do("PUT", upload, stream).Expect(200)

	manifest := update.Manifest.Encode()
	c.Do("PUT", hubtest.ObjectPath(manifest), manifest).Expect(200)
	c.Do("PUT", update.LayerPath(), update.Layer.Encode()).Expect(200)
	c.Do("PUT", update.Path(), update.Encode()).Expect(200)
	return int64(len(stream))
}

// signedEntry returns a tag's value with a signature for ref, and the fingerprint of the key.
func signedEntry(t testing.TB, e hubtest.Environment, ref wire.Ref) (entry []byte, fingerprint string) {
	signer, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(rig.Noise(1, ed25519.SeedSize)))
	rig.Check(t, err)

	value := e.Entry()
	signature, err := sshsig.Sign(signer, wire.SignatureNamespace, value.Statement(ref))
	rig.Check(t, err)
	value.Signature = wire.Signature(signature)

	return storage.Encode(value), ssh.FingerprintSHA256(signer.PublicKey())
}

func publish(c hubtest.Client, name, version, description string) {
	manifest := fmt.Sprintf(`{"name":%q,"version":%q,"description":%s}`, name, version, storage.Encode(description))
	c.Do("PUT", "/npm/"+name, rig.Tarball("package/package.json", manifest)).Expect(201)
}

// pushOneOfEach makes a repository of each kind, and returns their pages.
func pushOneOfEach(c hubtest.Client, word string) []string {
	c.Push(hubtest.NewEnvironment([]byte(word)), word+"/dev")
	c.PushImage(word+"/app", "v1", hubtest.NewImage([]byte(word)))
	publish(c, "@"+word+"/ui", "1.0.0", "Buttons and dials")
	c.Do("PUT", "/maven/"+word+"/lib/1.0/lib-1.0.jar", []byte(word)).Expect(201)
	c.Do("POST", "/cnab/"+word+".shop?service=upload-bundle", rig.BundleDescriptor(word+".shop", "1.0.0")).Expect(201)

	return []string{
		"/ui/environment?name=" + word + "/dev", "/ui/image?name=" + word + "/app", "/ui/npm?name=@" + word + "/ui",
		"/ui/maven?name=" + word + "/lib", "/ui/bundle?name=" + word + ".shop",
	}
}

// Package bundles_test runs karapacectl bundle and search against real hubs, nginx and directories.
package bundles_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapace-hub", "karapaced", "karapacectl"}}))
}

type hub struct{ url, data string }

func startHub(t *testing.T, config string, files ...string) hub {
	server := rig.StartHub(t, rig.WriteTree(t, append(files, "hub.toml", config)...), rig.FreeAddress(t))
	return hub{server.URL(), server.Dir}
}

// writer creates an account, and returns the hub's URL with its credentials.
func (h hub) writer(t *testing.T) (url, password string) {
	password = strings.TrimSpace(rig.Run(t, exec.Command("karapace-hub", "user", "create", "writer", "--role", "writer", "--data", h.data)).Expect(0).Stdout)
	return strings.Replace(h.url, "//", "//writer:"+password+"@", 1), password
}

func write(t *testing.T, m *rig.Machine, name string, data []byte) string {
	rig.Check(t, os.WriteFile(m.Path(name), data, 0o644))
	return name
}

// expectFile takes nil for a file that must not be there, not even in part.
func expectFile(t *testing.T, m *rig.Machine, name string, want []byte) {
	t.Helper()
	got, err := os.ReadFile(m.Path(name))
	partial, _ := filepath.Glob(m.Path(".karapace-partial*"))
	if !bytes.Equal(got, want) || (want == nil) != os.IsNotExist(err) || partial != nil {
		t.Fatalf("%s is %.80q (%v), want %.80q; partial files: %q", name, got, err, want, partial)
	}
}

func descriptor(version string) []byte { return rig.BundleDescriptor("acme.shop", version) }

func TestBundlesGoThroughAHub(t *testing.T) {
	t.Parallel()
	signer, m := rig.NewPGPSigner(t), rig.NewMachine(t)
	h := startHub(t, "[cnab]\nkeyring = 'keys.asc'", "keys.asc", signer.Keyring)
	login, password := h.writer(t)
	thin, signed := signer.Sign(descriptor("1.9.0")), signer.Sign(descriptor("1.10.0"))
	thick := rig.ThickBundle(signed, bytes.Repeat([]byte("layer"), 1<<18))
	m.Try("bundle", "push", write(t, m, "thin", thin), "--remote", h.url).Expect(1, "karapacectl login")
	m.Ctl("remote", "add", "team", login)
	m.Try("bundle", "push", "thin").Expect(0, "pushed the bundle acme.shop 1.9.0", "thin")
	m.Shell("cat " + write(t, m, "thick", thick) + " | karapacectl bundle push -")
	m.Try("bundle", "push", "thick").Expect(0, "already there")
	m.Try("bundle", "push", write(t, m, "other", signer.Sign(append(descriptor("1.9.0"), "\n\n"...)))).Expect(1, "raise the version")
	m.Try("bundle", "push", write(t, m, "unsigned", descriptor("3.0.0"))).Expect(2, "has no signature")
	m.Try("bundle", "push", write(t, m, "broken", thick[:200])).Expect(2, "not a whole gzipped tar")
	m.Try("bundle", "push", ".").Expect(2, "not a directory")

	m.Try("bundle", "pull", "acme.shop", "out").Expect(3, "no keyring", "--ignore-signature")
	m.Try("bundle", "pull", "acme.shop", "out", "--keyring", write(t, m, "empty", nil)).Expect(2, "not a keyring")
	m.Try("bundle", "pull", "acme.shop", "out", "--keyring", write(t, m, "wrong", []byte(rig.NewPGPSigner(t).Keyring))).Expect(3, "no key in the keyring")
	expectFile(t, m, "out", nil)
	write(t, m, ".config/karapace/keyring.asc", []byte(signer.Keyring))
	got := rig.JSON[dbusapi.BundleResult](m, "bundle", "pull", "acme.shop", "out")
	if got.Version != "1.10.0" || got.Protocol != "smart" || !got.Thick || got.Signer != signer.Fingerprint || got.Digest != rig.SHA256(signed) {
		t.Errorf("got %+v", got)
	}
	expectFile(t, m, "out", thick)
	m.Try("bundle", "pull", "acme.shop", "out").Expect(2, "exists already")
	m.Try("bundle", "pull", "acme.shop@7.0.0", "absent").Expect(1, `its latest is "1.10.0"`)
	for _, row := range []struct {
		ref  string
		want []byte
	}{{"acme.shop", signed}, {"acme/shop@1.9.0", thin}, {h.url + "/cnab/acme.shop@1.9.0", thin}, {login + "/cnab/acme.shop", signed}} {
		if got := m.Ctl("bundle", "pull", "--thin", row.ref, "-"); got != string(row.want) {
			t.Errorf("%s gives %.80q", row.ref, got)
		}
	}
	if shown := m.Ctl("jobs", "--json") + m.Daemon.Output(); strings.Contains(shown, password) || !strings.Contains(shown, "bundle-pull") {
		t.Errorf("the jobs are missing, or show the password:\n%s", shown)
	}

	lost, err := filepath.Glob(filepath.Join(h.data, "*/sha256/*", rig.SHA256(thick)))
	rig.Check(t, err)
	rig.Check(t, os.Remove(lost[0]))
	m.Try("bundle", "pull", "acme.shop", "again").Expect(1, "push it again")
	m.Ctl("bundle", "push", "thick")
	m.Ctl("bundle", "pull", "acme.shop", "again")
}

func TestAPullFallsBackWhenTheServiceIsDisabled(t *testing.T) {
	t.Parallel()
	m, h := rig.NewMachine(t), startHub(t, "[cnab]\ndisable = ['fetch-bundle', 'upload-thick-bundle']")
	m.Ctl("bundle", "push", write(t, m, "thin", descriptor("1.0.0")), "--remote", h.url)
	m.Try("bundle", "push", write(t, m, "thick", rig.ThickBundle(descriptor("2.0.0"), nil)), "--remote", h.url).Expect(1, "does not offer upload-thick-bundle")
	m.Try("bundle", "pull", "acme.shop", "out", "--remote", h.url, "--json").Expect(0, `"protocol": "simple"`, "not proven")
	expectFile(t, m, "out", descriptor("1.0.0"))
}

func TestPlainNginxServesADirectoryAndABadSignatureStopsThePull(t *testing.T) {
	t.Parallel()
	signer, m := rig.NewPGPSigner(t), rig.NewMachine(t)
	thick := rig.ThickBundle(signer.Sign(descriptor("1.0.0")), []byte("layer"))
	forged := bytes.Replace(signer.Sign(descriptor("2.0.0")), []byte("shop front"), []byte("back door"), 1)
	for _, bundle := range [][]byte{thick, forged, descriptor("3.0.0")} {
		m.Ctl("bundle", "push", write(t, m, "in", bundle), "--remote", "./site")
	}
	m.Try("bundle", "push", write(t, m, "in", descriptor("1.0.0")), "--remote", "./site").Expect(1, "raise the version")
	url, keys := rig.NewStaticServer(t, m.Path("site")).URL(), write(t, m, "keys", []byte(signer.Keyring))
	m.Try("bundle", "pull", url+"/cnab/acme.shop@1.0.0", "by-url", "--keyring", keys, "--json").Expect(0, `"protocol": "simple"`, signer.Fingerprint)
	m.Ctl("bundle", "pull", "acme.shop@1.0.0", "from-disk", "--keyring", keys, "--remote", "./site")
	expectFile(t, m, "by-url", thick)
	expectFile(t, m, "from-disk", thick)

	m.Ctl("remote", "add", "site", url)
	m.Try("bundle", "push", "in").Expect(1, "does not offer")
	m.Try("bundle", "pull", "acme.shop@3.0.0", "out", "--keyring", keys).Expect(3, "has no signature")
	if stopped := m.Try("bundle", "pull", "acme.shop@2.0.0", "-", "--keyring", keys).Expect(3, "is bad"); stopped.Stdout != "" {
		t.Errorf("it gave out %q", stopped.Stdout)
	}
	expectFile(t, m, "out", nil)
	m.Try("bundle", "pull", "acme.shop@2.0.0", "out", "--keyring", keys, "--ignore-signature").Expect(0, "not proven", "is bad")
	expectFile(t, m, "out", forged)

	write(t, m, "site/cnab/acme.shop/blobs/"+rig.SHA256(thick), rig.ThickBundle(signer.Sign(descriptor("1.0.0")), []byte("other")))
	m.Try("bundle", "pull", "acme.shop@1.0.0", "altered", "--ignore-signature").Expect(3, "does not match its digest")
	expectFile(t, m, "altered", nil)
}

func TestASearchAsksEveryRemoteAndReadsEveryPage(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	m.Try("search", "shop").Expect(2, "no remote to search")
	// Its links name another host than the one that the client knows.
	address := rig.FreeAddress(t)
	large := hub{"http://" + address, rig.WriteTree(t, "hub.toml", "public_url = 'http://"+rig.FreeAddress(t)+"'")}
	login, password := large.writer(t)
	rig.StartHub(t, large.data, address)
	small := startHub(t, "")
	const bundles = 260
	for i := range bundles {
		name := fmt.Sprint("shop", i)
		response, err := http.Post(login+"/cnab/"+name+"?service=upload-bundle", "", bytes.NewReader(rig.BundleDescriptor(name, "1.0.0")))
		rig.Check(t, err)
		rig.Check(t, response.Body.Close())
	}
	for name, location := range map[string]string{"large": login, "small": small.url, "disk": m.Path("disk"), "down": "http://" + rig.FreeAddress(t)} {
		m.Ctl("remote", "add", name, location)
	}
	m.Ctl("import", rig.WriteTree(t, "etc/motd", "hello"), "workshop")
	m.Ctl("push", "workshop", "--remote", "disk")
	m.Ctl("bundle", "push", write(t, m, "in", bytes.Replace(descriptor("1.0.0"), []byte("front"), []byte(`\u001b[2J`), 1)), "--remote", "small")

	answer := rig.JSON[dbusapi.SearchResult](m, "search", "SHOP")
	counts := map[string]int{}
	for _, found := range answer.Results {
		counts[found.Remote+" "+found.Kind]++
	}
	if got := fmt.Sprint(counts); got != "map[disk environment:1 large bundle:260 small bundle:1]" || len(answer.Failures) != 1 {
		t.Errorf("got %s, and the failures %q", got, answer.Failures)
	}
	if shown := m.Try("search", "acme", "retail").Expect(0, "acme.shop", "note: searching down").Stdout; strings.Contains(shown, "\x1b") || strings.Count(shown, "\n") != 2 {
		t.Errorf("got %q", shown)
	}
	if shown := m.Try("search", "shop259", "--remote", login).Expect(0, "shop259").Stdout; strings.Contains(shown, password) {
		t.Errorf("got %q", shown)
	}
	m.Try("search", "nothing", "--remote", "small", "--json").Expect(0, `"results": []`, `"failures": []`)
	rig.Require(t, "busctl")
	rig.Run(t, m.Command("busctl", "--user", "call", dbusapi.BusName, string(dbusapi.Path), "org.karapace.Store1.Bundles", "Search", "sa{sv}", "shop", "1", "remote", "s", "small")).Expect(0, `"acme.shop"`)
	m.Try("search", "shop", "--remote", "down").Expect(1, "searching down")
	m.Try("search", "shop", "--remote", strings.Replace(login, password, "wrong", 1)).Expect(1, "401")
	m.Try("bundle", "fetch").Expect(2)
}

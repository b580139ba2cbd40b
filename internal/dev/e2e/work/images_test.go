package work_test

import (
	"archive/tar"
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/crypto/bcrypt"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

// tarOf makes a tar of files, given as NAME or NAME=CONTENT.
func tarOf(t *testing.T, files ...string) []byte {
	var out bytes.Buffer
	archive := tar.NewWriter(&out)
	for _, file := range files {
		name, content, _ := strings.Cut(file, "=")
		rig.Check(t, archive.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Uid: 1000, Size: int64(len(content))}))
		_, err := io.WriteString(archive, content)
		rig.Check(t, err)
	}
	rig.Check(t, archive.Close())
	return out.Bytes()
}

func imageOf(t *testing.T, arch string, tars ...[]byte) v1.Image {
	image := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err := mutate.ConfigFile(image, &v1.ConfigFile{
		OS: "linux", Architecture: arch, RootFS: v1.RootFS{Type: "layers"}, Config: v1.Config{Env: []string{"PATH=/opt:/bin", "ARCH=" + arch, "SMUGGLED=x\x00--bind\x00/\x00/host"}},
	})
	rig.Check(t, err)
	for _, data := range tars {
		layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }, tarball.WithMediaType(types.OCILayer))
		rig.Check(t, err)
		image, err = mutate.AppendLayers(image, layer)
		rig.Check(t, err)
	}
	return image
}

// withLayout writes the OCI layout "layout", whose tag "multi" has another platform before this machine's.
func withLayout(t *testing.T) rig.Desk {
	rig.Require(t, "skopeo")
	d := rig.NewDesk(t)
	changes := tarOf(t, "data/new=new\n", "data/.wh..wh..opq", "etc/.wh.old", "etc/motd=upper\n")
	own := imageOf(t, runtime.GOARCH, []byte(d.Shell("tar c -C tree .")), changes, tarOf(t), changes)
	other := imageOf(t, "s390x", tarOf(t, "mainframe"))
	var index v1.ImageIndex = empty.Index
	for _, image := range []v1.Image{other, own} {
		config, err := image.ConfigFile()
		rig.Check(t, err)
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: config.Platform()}})
	}
	path, err := layout.Write(d.Path("layout"), empty.Index)
	rig.Check(t, err)
	rig.Check(t, path.AppendIndex(index, layout.WithAnnotations(map[string]string{"org.opencontainers.image.ref.name": "multi"})))
	return d
}

const skopeo = "skopeo --insecure-policy --tmpdir . copy -q "

func imported(d rig.Desk, args ...string) dbusapi.EnvID {
	d.T.Helper()
	return rig.JSON[dbusapi.ImportResult](d.Machine, append([]string{"import"}, args...)...).EnvID
}

func TestImageFilesKeepLayersWhiteoutsAndVariables(t *testing.T) {
	t.Parallel()
	d := withLayout(t)
	id := imported(d, "oci:layout", "image")
	rig.Equal(t, len(d.Inspect("image").DependencyLayers), 3)
	check := `ls /data; cat /etc/motd; test ! -e /etc/old; test ! -e /host; echo $PATH $ARCH`
	want := "new\nupper\n/opt:/bin " + runtime.GOARCH + "\n"
	rig.Equal(t, d.Sh("image", check), want)
	rig.Equal(t, d.Ctl("run", "image", "--env", "ARCH=mine", "--", "sh", "-c", "echo $ARCH"), "mine\n")

	d.Shell(skopeo + "oci:layout:multi docker-archive:saved.tar:example.org/team/base:12; gzip -k saved.tar; tar cf layout.tar -C layout .")
	d.Shell(skopeo + "--dest-compress-format zstd --dest-compress oci:layout:multi oci:zstd:one")
	for _, source := range []string{"docker-archive:saved.tar", "docker-archive:saved.tar.gz:example.org/team/base:12", "oci-archive:layout.tar:multi", "oci:zstd"} {
		rig.Equal(t, imported(d, source, "image"), id)
	}
	d.Try("import", "docker-archive:-", "image").Expect(2, "not a container image")
	d.Shell("karapacectl import docker-archive:- image < <(cat saved.tar)")

	d.Shell(`karapacectl run image -- touch /more; karapacectl commit image --as more; mkdir remote; karapacectl push more --remote remote
		karapacectl save more more.karapace; karapacectl rm more; karapacectl gc; karapacectl pull more --remote remote; karapacectl load more.karapace`)
	rig.Equal(t, d.Sh("more", check), want)

	d.Ctl("import", "oci:layout", "other", "--platform", "linux/s390x")
	rig.Equal(t, d.Shell("karapacectl export other - | tar t"), "mainframe\n")
	d.Try("import", "oci:layout", "x", "--platform", "linux/mips").Expect(1, "linux/s390x", "--platform")
	d.Try("import", "docker-archive:saved.tar", "x", "--platform", "linux/mips").Expect(1, "linux/"+runtime.GOARCH)
	d.Try("import", "oci:layout:none", "x").Expect(1, "multi")
	d.Try("import", "oci:tree", "x").Expect(2, "index.json")
	d.Shell(skopeo + "oci:layout:multi oci:zstd:two; sed -i s/upper/UPPER/ saved.tar")
	d.Try("import", "oci:zstd", "x").Expect(2, "several images", "one, two")
	d.Try("import", "docker-archive:saved.tar", "x").Expect(3, "does not match its digest")
	d.Try("inspect", "x").Expect(1)
}

func TestRegistryImageUsesExistingLogins(t *testing.T) {
	t.Parallel()
	d := withLayout(t)
	dir, address := rig.TempDir(t), rig.FreeAddress(t)
	hash, err := bcrypt.GenerateFromPassword([]byte("open:sesame"), bcrypt.MinCost)
	rig.Check(t, err)
	rig.WriteFiles(t, dir, map[string]string{
		"users":      "reader:" + string(hash) + "\n",
		"config.yml": rig.RegistryConfig(dir, address) + "auth: {htpasswd: {realm: test, path: " + dir + "/users}}\n",
	})
	rig.Start(t, exec.Command(rig.Require(t, "docker-registry"), "serve", dir+"/config.yml")).WaitListening(t, address)
	d.Shell(skopeo + "--all --dest-tls-verify=false --dest-creds reader:open:sesame oci:layout:multi docker://" + address + "/team/base:12")
	proxy := rig.NewProxy(t, address)
	host := proxy.Address()
	source, id := "docker://"+host+"/team/base:12", imported(d, "oci:layout", "image")
	d.Try("import", source, "x").Expect(1, "docker login "+host)
	d.Try("import", "docker://"+host+"/Team", "x").Expect(2, "lower case")

	login := func(key string) string {
		return fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, key, base64.StdEncoding.EncodeToString([]byte("reader:open:sesame")))
	}
	// docker has a file, but the login is podman's.
	rig.WriteFiles(t, d.Home, map[string]string{".docker/config.json": "{}", ".config/containers/auth.json": login(host + "/team")})
	proxy.Inject(netproxy.Fault{Direction: netproxy.Down, After: 300_000, Times: 100})
	rig.Equal(t, imported(d, source, "image"), id)
	if proxy.Struck() < 2 {
		t.Fatal("the download was not cut")
	}
	proxy.Inject(netproxy.Fault{})
	d.Try("import", source+"3", "x").Expect(1, "404")
	d.Ctl("push", "image", "--remote", "oci://"+host+"/team/envs")

	// The daemon has none of these variables.
	rig.WriteFiles(t, d.Home, map[string]string{
		"plain/config.json": "\ufeff" + login("https://"+host+"/v1/") + "\r\n", "helped/config.json": `{"credsStore": "test"}`, "broken/config.json": "{",
		"helped/docker-credential-test": "#!/bin/sh\n[ $(cat) = " + host + ` ] && echo '{"Username": "reader", "Secret": "open:sesame"}'`,
	})
	d.Shell("rm .config/containers/auth.json; chmod +x helped/docker-*")
	for _, config := range []string{"plain", "helped"} {
		rig.Equal(t, strings.Contains(d.Shell("PATH=$PATH:~/helped DOCKER_CONFIG="+config+" karapacectl import "+source+" image"), id.Short()), true)
	}
	d.Env = append(d.Env, "DOCKER_CONFIG=broken")
	d.Try("import", source, "x").Expect(2, "broken/config.json")
	rig.Equal(t, strings.Contains(d.Daemon.Output(), "sesame"), false)
}

func TestPrivilegedAttributesAreSkippedAndReported(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	var layer bytes.Buffer
	archive := tar.NewWriter(&layer)
	rig.Check(t, archive.WriteHeader(&tar.Header{Name: "ping", Mode: 0o755, PAXRecords: map[string]string{"SCHILY.xattr.security.capability": "\x01"}}))
	rig.Check(t, archive.WriteHeader(&tar.Header{Name: "null", Typeflag: tar.TypeChar, Devmajor: 1, Devminor: 3}))
	rig.Check(t, archive.Close())
	path, err := layout.Write(m.Path("layout"), empty.Index)
	rig.Check(t, err)
	rig.Check(t, path.AppendImage(imageOf(t, runtime.GOARCH, layer.Bytes())))
	m.Try("import", "oci:layout", "dev").Expect(0, "left out: 1 device, 1 extended attribute")
	rig.Equal(t, m.Shell("karapacectl export dev out >&2; ls out"), "ping\n")
}

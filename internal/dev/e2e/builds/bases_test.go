package builds_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// makeLayout has umoci make the image "v1" of the folder "tree" in the layout app/layout.
func (p *project) makeLayout() {
	p.t.Helper()
	rig.Require(p.t, "umoci")
	rig.Require(p.t, "skopeo")
	p.Shell(`rm -rf app/layout; umoci init --layout app/layout; umoci new --image app/layout:v1
		umoci insert --rootless --image app/layout:v1 tree /; umoci config --image app/layout:v1 --config.env FROM_IMAGE=yes`)
}

// publish pushes that image to a registry, and returns its digest there.
func (p *project) publish(registry *rig.Server, image string) string {
	p.t.Helper()
	return p.Shell("skopeo copy -q --insecure-policy --dest-tls-verify=false --digestfile digest oci:app/layout:v1 docker://" +
		registry.Address + "/" + image + "; cat digest")
}

func TestAnImageIsPinnedByItsDigest(t *testing.T) {
	t.Parallel()
	p, registry := newProject(t), rig.NewRegistry(t)
	p.makeLayout()
	digest := p.publish(registry, "cache/library/debian:bookworm")
	rig.WriteFiles(t, p.Home, map[string]string{".config/karapace/build.toml": "image_mirror = '" + registry.URL() + "/cache'"})

	p.manifest("debian")
	p.try("build", "--offline").Expect(1, "the cache lacks the base debian")
	first := p.build()
	rig.Equal(t, first.BaseDigest, digest)
	p.expect("cat /etc/motd; echo $FROM_IMAGE", "hello\nyes\n")

	p.Shell("echo newer > tree/etc/motd")
	p.makeLayout()
	p.publish(registry, "cache/library/debian:bookworm")
	mate := p.clone()
	mate.Env = append(mate.Env, "KARAPACE_IMAGE_MIRROR="+registry.URL()+"/cache")
	rig.Equal(t, mate.build("--locked").EnvID, first.EnvID)

	p.try("build", "--update").Expect(0, "the base changed from "+digest[:19])
	p.expect("cat /etc/motd", "newer\n")

	p.manifest("docker://" + registry.Address + "/cache/library/debian@" + digest)
	p.try("build", "--locked").Expect(1, "was for the base debian")
	p.build("--plain-http")
	p.expect("cat /etc/motd", "hello\n")

	p.manifest("debian/sid")
	p.try("build").Expect(1, "the base debian/sid")

	mate.write("karapace.lock", strings.Replace(mate.read("karapace.lock"), digest, "sha256:"+strings.Repeat("0", 64), 1))
	mate.try("build").Expect(1, "karapace.lock pins sha256:000", "--update")

	registry.Stop(syscall.SIGKILL)
	mate.Shell("rm app/karapace.lock")
	rig.Equal(t, mate.build("--offline").EnvID, first.EnvID)
}

const originals = "daemon/internal/manifest/testdata/"

// originalManifests maps the images that the original's own manifests stand for to those manifests.
var originalManifests = map[string]string{
	"opensuse/tumbleweed:latest": readEarly(originals + "minimal/karapace.toml"),
	"library/debian:trixie":      readEarly(originals + "packages/karapace.toml"),
	"library/ubuntu:noble":       readEarly(originals + "everything/karapace.toml"),
}

var originalLock = readEarly("daemon/internal/lockfile/testdata/original.lock")

func TestTheOriginalsManifestsBuild(t *testing.T) {
	t.Parallel()
	p, registry := newAptProject(t, `for name in curl g++ git make zsh; do package $name 1; done; package clang 1; keep clang; package clang 2`), rig.NewRegistry(t)
	p.makeLayout()
	p.Env = append(p.Env, "KARAPACE_IMAGE_MIRROR="+registry.URL())
	for image := range originalManifests {
		p.publish(registry, image)
	}

	p.write("karapace.toml", originalManifests["opensuse/tumbleweed:latest"])
	p.try("build").Expect(0, `runtime.backend = "mock" has no effect`)

	// No package of Debian's has a capital in its name.
	p.write("karapace.toml", strings.Replace(originalManifests["library/debian:trixie"], "Zsh", "zsh", 1))
	p.build()
	rig.Equal(t, p.packages(), "curl=1 g++=1 git=1 zsh=1")

	p.write("karapace.toml", originalManifests["library/ubuntu:noble"])
	p.write("karapace.lock", strings.Replace(originalLock, "0.0.0-mock", "1", 1))
	p.try("build", "--locked").Expect(1, "came from the original Karapace")
	p.try("build").Expect(0, "cpu_shares has no effect", "memory_limit_mb has no effect", "gui.apps", "written anew")
	rig.Equal(t, p.packages(), "clang=1 make=1")
}

func TestEachLocalKindOfBase(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.makeLayout()
	p.Shell(`cd app; gzip -1k base.tar; tar -C layout -cf layout.tar .
		skopeo copy -q --insecure-policy oci:layout:v1 docker-archive:saved.tar:example.org/base:v1`)
	p.Ctl("import", "oci:app/layout", "team")

	for image, want := range map[string]string{
		"base.tar.gz": "", "oci:layout": "yes", "oci:./layout:v1": "yes", "oci-archive:layout.tar:v1": "yes",
		"docker-archive:saved.tar": "yes", "env:team": "yes",
	} {
		p.manifest(image, run("echo $FROM_IMAGE > /got"))
		p.build("--offline")
		p.expect("cat /etc/motd /got", "hello\n"+want+"\n")
	}

	for image, want := range map[string]string{"./layout": "oci:layout", "gone.tar": "check the path", "env:app": "its own base"} {
		p.manifest(image)
		p.try("build").Expect(2, want)
	}
	p.manifest("env:gone")
	p.try("build").Expect(1, "the base env:gone")
}

func TestABaseThatHasChangedNeedsAnUpdate(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	server := httptest.NewServer(http.FileServer(http.Dir(p.dir)))
	t.Cleanup(server.Close)
	release := func(version string) {
		p.Shell("echo '" + version + "' > tree/etc/motd; tar -C tree -cf app/base.tar .; karapacectl import tree team")
	}

	for _, image := range []string{"base.tar", server.URL + "/base.tar", "env:team"} {
		release("old " + image)
		p.manifest(image)
		first := p.build()

		release("new")
		kept := p.build()
		rig.Equal(t, kept.EnvID, first.EnvID)
		rig.Equal(t, strings.Contains(strings.Join(kept.Notes, ""), "has changed"), !strings.HasPrefix(image, "http"))

		p.Shell("karapacectl rm app; karapacectl gc --build-cache")
		p.try("build").Expect(1, "but karapace.lock pins "+first.BaseDigest, "--update")
		p.build("--update")
		p.expect("cat /etc/motd", "new\n")
	}
}

func TestABuildOnATeammatesEnvironmentCameFromElsewhereToo(t *testing.T) {
	t.Parallel()
	p, lead := newProject(t), rig.NewMachine(t)
	provenance := func() string {
		source, err := p.Client().Provenance(t.Context(), "app")
		rig.Check(t, err)
		return source
	}

	p.Ctl("import", "tree", "mine")
	p.manifest("env:mine", run("echo one > /built"))
	p.build()
	rig.Equal(t, provenance(), "")

	p.Shell("echo theirs > tree/etc/motd")
	lead.Ctl("import", p.Path("tree"), "team")
	lead.Ctl("push", "team", "--remote", lead.Path("usb"))
	p.Ctl("pull", "team", "--remote", lead.Path("usb"))

	// The user's own layer is carried onto the new base.
	p.sh("echo work > /work")
	p.Ctl("commit", "app", "--as", "app")
	p.manifest("env:team", run("echo two > /built"))
	p.build()
	rig.Equal(t, provenance(), lead.Path("usb"))
}

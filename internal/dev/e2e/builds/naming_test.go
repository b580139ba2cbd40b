package builds_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// repin makes the lock pin another digest, as a cloned project's might.
func (p *project) repin(from, to string) {
	p.write("karapace.lock", strings.Replace(p.read("karapace.lock"), from, to, 1))
}

func TestALockCannotChooseAnotherBase(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.Shell(`karapacectl import tree public; echo secret >tree/token; karapacectl import tree private
		tar -C tree -cf app/private.tar .`)

	// Each private base is in the cache.
	var private []string
	for _, image := range []string{"env:private", "private.tar"} {
		p.manifest(image)
		private = append(private, p.build().BaseDigest)
	}

	for _, image := range []string{"env:public", "base.tar"} {
		p.manifest(image)
		own := p.build().BaseDigest

		for _, digest := range private {
			p.repin(own, digest)
			p.try("build", "--locked").Expect(1, "karapace.lock pins "+digest, "--update")
			p.repin(digest, own)
		}
		p.expect("test ! -e /token", "")
	}
}

func TestTheSourceOfAPinnedBaseIsThatOfThePinnedVersion(t *testing.T) {
	t.Parallel()
	p, lead := newProject(t), rig.NewMachine(t)
	lead.Ctl("import", p.Path("tree"), "team")
	lead.Ctl("push", "team", "--remote", lead.Path("usb"))
	p.Ctl("pull", "team", "--remote", lead.Path("usb"))
	p.manifest("env:team")
	p.build()

	p.Shell("echo mine >tree/etc/motd; karapacectl import tree team")
	p.manifest("env:team", run("echo again >/built"))
	p.build()
	p.Try("enter", "app", "--", "sh", "-c", ":").Expect(0, "came from "+lead.Path("usb"))
}

func TestBuildNamesTheLoginThatItUses(t *testing.T) {
	t.Parallel()
	p, registry := newProject(t), rig.NewRegistry(t)
	files := http.FileServer(http.Dir(p.dir))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, _, _ := r.BasicAuth(); user != "me" {
			http.Error(w, "private", http.StatusUnauthorized)
			return
		}
		files.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)

	p.Ctl("remote", "add", "team", strings.Replace(server.URL, "//", "//me:hunter2@", 1))
	p.manifest(server.URL + "/base.tar")
	if told := p.try("build").Expect(0, "with your login for the remote team"); strings.Contains(told.Stderr, "hunter2") {
		t.Errorf("the password is shown: %s", told.Stderr)
	}
	p.manifest(server.URL + "/absent.tar")
	p.try("build").Expect(1, "with your login for the remote team")

	p.makeLayout()
	p.publish(registry, "library/debian:bookworm")
	rig.WriteFiles(t, p.Home, map[string]string{
		".config/karapace/build.toml": "image_mirror = '" + registry.URL() + "'",
		".docker/config.json": fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`,
			registry.Address, base64.StdEncoding.EncodeToString([]byte("me:hunter2"))),
	})
	p.manifest("debian")
	p.try("build").Expect(0, "from the mirror "+registry.Address, "your container login in "+p.Path(".docker/config.json"))
}

// The first enter introduces what came from elsewhere, whichever release has made it.
func TestImagesAndTarsAreIntroduced(t *testing.T) {
	rig.PlainStores(t)
	t.Parallel()
	p := newProject(t)
	server := httptest.NewServer(http.FileServer(http.Dir(p.dir)))
	t.Cleanup(server.Close)
	p.makeLayout()

	restart := func(programs string) {
		p.Daemon.Stop(syscall.SIGTERM)
		p.Programs = programs
		p.StartDaemon()
	}
	var names []string
	for i, programs := range []string{rig.Release2.Programs(t), ""} {
		restart(programs)
		p.Shell(fmt.Sprintf(`umoci config --image app/layout:v1 --config.env ROUND=%d; rm -f saved.tar
			skopeo copy -q --insecure-policy oci:app/layout:v1 docker-archive:saved.tar`, i))
		names = append(names, fmt.Sprint("imported", i))
		p.Ctl("import", "docker-archive:saved.tar", names[len(names)-1])

		for _, image := range []string{"oci:layout", server.URL + "/base.tar"} {
			names = append(names, fmt.Sprint("built", len(names)))
			p.manifest(image, run(fmt.Sprint("echo ", i, " >/round")))
			p.build("--name", names[len(names)-1])
		}
	}

	for _, name := range names {
		p.Try("enter", name, "--", "sh", "-c", ":").Expect(0, name+" came from", "will be able to reach")
	}
}

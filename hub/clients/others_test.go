package clients_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

// Without a range of user ids podman maps one user, which is enough to move images.
const podman = `export XDG_RUNTIME_DIR=$HOME/run; mkdir -p $XDG_RUNTIME_DIR
podman() {
	command podman --storage-driver vfs --storage-opt vfs.ignore_chown_errors=true \
		--events-backend none --cgroup-manager cgroupfs "$@"
}
`

func podmanHome(t *testing.T, files ...string) string {
	home := rig.WriteTree(t, files...)

	// Podman leaves a process behind that holds its user namespace.
	t.Cleanup(func() { shell(t, home, home, `kill $(cat run/libpod/tmp/pause.pid)`) })
	return home
}

func TestPodmanLogsInPushesSearchesAndPulls(t *testing.T) {
	t.Parallel()
	rig.Require(t, "podman")

	// Public repositories make the hub ask for a Bearer token, at a URL that must be right behind a proxy.
	const config = `access.public = ['library/*']
		immutable = [{tags = ['v*']}]
		quotas = [{prefix = 'small/', limit = '1MB'}]`

	onEachSite(t, config, func(t *testing.T, s site) {
		// Larger than the body that nginx takes by default.
		home := podmanHome(t, "tree/data", string(rig.Noise(1, 3<<20)))

		image, trusted := s.host+"/team/shop:v1", s.setting(t, "Podman, Skopeo", 0)
		run := func(script string) rig.Result { return shell(t, home, home, podman+script) }
		run("tar c -C tree . | podman import -q - " + image).Expect(0)
		run("podman push "+image).Expect(125, "certificate")

		run(fmt.Sprintf(`mkdir -p $(dirname %[1]s); cp %[2]s %[1]s`, trusted, s.ca)).Expect(0)
		run(fmt.Sprintf("podman login -u writer -p %s %s; podman push %s", s.token, s.host, image)).Expect(0)
		run("podman search "+s.host+"/sho").Expect(0, s.host+"/team/shop")
		run(fmt.Sprintf(`podman rmi %[1]s; podman pull %[1]s
			podman unshare sh -c 'cmp tree/data .local/share/containers/storage/vfs/dir/*/data'`, image)).Expect(0)

		blobs := hubtest.DiskUse(s.hub.Data + "/content")
		run("podman push "+image+" "+s.host+"/small/shop:v1").Expect(125, "over its quota")
		run("echo other >tree/data; tar c -C tree . | podman import -q - "+image+"; podman push "+image).Expect(125, "immutable")
		rig.Equal(t, hubtest.DiskUse(s.hub.Data+"/content"), blobs)
	})
}

// Podman falls back on the catalog in silence, so the log has to show that it took the answer meant for Docker.
func TestPodmanReadsTheAnswerToDockerSearch(t *testing.T) {
	t.Parallel()
	rig.Require(t, "podman")
	h, home := hubtest.Start(t, ""), podmanHome(t)
	h.PushImage("team/shop", "v1", hubtest.NewImage([]byte("layer")))

	shell(t, home, home, podman+"podman search --tls-verify=false "+h.Address+"/sho").Expect(0, "/team/shop")
	h.Stop()
	if log := h.Process.Output(); strings.Contains(log, "_catalog") {
		t.Errorf("the search was not answered:\n%s", log)
	}
}

func TestKarapacectlPushesAndPulls(t *testing.T) {
	t.Parallel()
	onEachSite(t, "", func(t *testing.T, s site) {
		add := strings.Fields(s.setting(t, "`karapacectl`", 0))[1:]
		add[3] = strings.Replace(add[3], "//", "//writer:"+s.token+"@", 1)

		tree := rig.WriteTree(t, "data", string(rig.Noise(2, 3<<20)))
		lead, teammate := rig.NewMachine(t), rig.NewMachine(t)
		lead.Ctl(add...)
		lead.Ctl("import", tree, "dev")
		lead.Ctl("push", "dev", "--remote", "team")

		teammate.Ctl(add...)
		teammate.Ctl("pull", "dev", "--remote", "team")
		teammate.Ctl("export", "dev", teammate.Path("out"))
		rig.SameTree(t, tree, teammate.Path("out"))
	})
}

func TestMavenDeploysThroughNginx(t *testing.T) {
	t.Parallel()
	hubtest.RequireAllClients(t)
	rig.Require(t, "mvn")
	const plugins = "/usr/share/maven-repo"
	if _, err := os.Stat(plugins + "/org/apache/maven/plugins/maven-deploy-plugin/3.0.0"); err != nil {
		rig.Unavailable(t, "Debian's Maven plugins are not installed")
	}

	s := startBehindNginx(t, "")
	home := rig.WriteTree(t, "lib.jar", "classes", ".m2/settings.xml", fmt.Sprintf(`<settings>
		<servers><server><id>team</id><username>writer</username><password>%s</password></server></servers>
		<mirrors><mirror><id>debian</id><mirrorOf>*,!team</mirrorOf><url>file://%s</url></mirror></mirrors>
		</settings>`, s.token, plugins))

	shell(t, home, home, fmt.Sprintf(`%s; export %s
		MAVEN_OPTS+=" -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Duser.home=$HOME"
		mvn -B -gs .m2/settings.xml -s .m2/settings.xml org.apache.maven.plugins:maven-deploy-plugin:3.0.0:deploy-file \
			-DrepositoryId=team -Durl=%s/maven -DgroupId=com.example -DartifactId=lib -Dversion=1.0 -Dfile=lib.jar`,
		s.setting(t, "Maven", 0), s.setting(t, "Maven", 1), s.URL)).Expect(0)
	s.writer.Get("/maven/com/example/lib/1.0/lib-1.0.jar").Expect(200, "classes")
}

func TestSigningInBehindNginxGivesACookieForHTTPSOnly(t *testing.T) {
	t.Parallel()
	s := startBehindNginx(t, "")
	s.HTTP = &http.Client{Transport: s.HTTP.Transport, CheckRedirect: func(*http.Request, []*http.Request) error {
		return http.ErrUseLastResponse
	}}
	form := []byte("name=writer&password=" + s.writer.Password)

	s.Do("POST", "/ui/sign-in", form, "Origin: https://other.example.org").Expect(403, "other sites")
	cookie := s.Do("POST", "/ui/sign-in", form, "Origin: "+s.URL).Expect(303).Header.Get("Set-Cookie")
	if !strings.HasPrefix(cookie, "__Host-") || !strings.Contains(cookie, "; Secure") {
		t.Errorf("the cookie is %s", cookie)
	}
}

// from returns a client whose connections come from another address of this machine.
func from(c hubtest.Client, address string) hubtest.Client {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(address)}}
	transport := c.HTTP.Transport.(*http.Transport).Clone()
	transport.DialContext = func(ctx context.Context, network, to string) (net.Conn, error) {
		return dialer.DialContext(ctx, network, to)
	}

	c.HTTP = &http.Client{Transport: transport}
	return c
}

func TestEachClientBehindNginxHasItsOwnRateLimit(t *testing.T) {
	t.Parallel()
	s := startBehindNginx(t, "limits.requests_per_minute.anonymous = 1")
	first, second := from(s.Client, "127.0.0.2"), from(s.Client, "127.0.0.3")

	first.Get("/").Expect(200)
	first.Get("/").Expect(429)
	first.Get("/", "X-Forwarded-For: 192.0.2.1", "Forwarded: for=192.0.2.2").Expect(429)
	second.Get("/").Expect(200)

	s.hub.Stop()
	if log := s.hub.Process.Output(); !strings.Contains(log, `"address":"127.0.0.3"`) {
		t.Errorf("the log lacks the client's address:\n%s", log)
	}
}

package containers_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

const describe = `sh -c 'echo $MODE
	find /srv /data /etc/motd /etc/old 2>/dev/null | sort | xargs stat -c "%n %u:%g %a %F"'`

func TestPodmanRunsAnExportedEnvironmentAsItIs(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	registry := rig.NewRegistry(t).Address
	d.write("Dockerfile", `FROM localhost/base
ENV MODE="a b"
RUN mkdir -m 750 /srv && echo x >/srv/a && ln /srv/a /srv/b && chown -R db:dev /srv && chmod 4755 /srv/a && rm /etc/old
`)
	d.sh("karapacectl build").Expect(0)
	export := func(to string) dbusapi.ImageResult {
		return rig.JSON[dbusapi.ImageResult](d.Machine, "export", "shop", to)
	}
	rig.Equal(t, export("docker://"+registry+"/ci:0").NewLayers, 2)

	d.sh(`karapacectl run shop -- sh -c 'rm -r /data; mkdir /data; touch /data/new; chown dev /data/new'
		karapacectl commit shop --as shop`).Expect(0)
	want := d.sh("karapacectl run shop -- "+describe).Expect(0, "a b", "/srv/b 70:1000 4755", "/data/new 1000:0").Stdout
	d.sh("karapacectl run shop -- touch /srv/uncommitted").Expect(0)

	pushed := export("docker://" + registry + "/ci:1")
	rig.Equal(t, pushed.NewLayers, 1)
	d.prints("skopeo inspect --format '{{.Digest}} {{index .Labels \"org.karapace.env_id\"}}' docker://"+registry+"/ci:1",
		pushed.Digest+" "+string(d.id("shop"))+"\n")
	d.prints("podman run --rm -q "+registry+"/ci:1 "+describe+"; podman rmi -af >&2", want)

	for _, kind := range []string{"oci", "oci-archive", "docker-archive"} {
		place := kind + ":" + d.Path(kind)
		rig.Equal(t, export(place).Digest, pushed.Digest)
		d.prints("podman run --rm -q "+place+" "+describe+"; podman rmi -af >&2", want)
	}
	rig.Equal(t, export("oci:oci:again").NewLayers, 0)
	d.sh("karapacectl export shop docker-archive:- | podman load").Expect(0, "localhost/shop:latest")

	d.sh("karapacectl export shop ../owned.tar --keep-owners; tar tvf ../owned.tar --numeric-owner srv/b").
		Expect(0, "70/1000")
	d.Try("export", "shop", "folder", "--keep-owners").Expect(2, "export a tar")
	d.Try("export", "shop", "oci:shop").Expect(2, "exists already")
	d.Try("export", "shop", "docker://team/ci").Expect(2, "has no host")
}

func TestAnExportUsesPodmansLogin(t *testing.T) {
	t.Parallel()
	d := newEmptyDesk(t)
	d.Ctl("import", rig.WriteTree(t, "file", "text"), "shop")
	registry := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: rig.NewRegistry(t).Address})
	gate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password == "right" {
			registry.ServeHTTP(w, r)
			return
		}
		w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer gate.Close()
	host := gate.Listener.Addr().String()

	d.Try("export", "shop", "docker://"+host+"/ci").Expect(1, "podman login "+host)
	d.Shell("echo right | podman login --tls-verify=false --username ci --password-stdin " + host)
	d.Try("export", "shop", "docker://"+host+"/ci").Expect(0, "1 of 1 layer new")
}

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// Each job has a new machine, and the one that publishes runs twice.
func TestThePageOnCIWorksAsWritten(t *testing.T) {
	t.Parallel()
	blocks := shellBlock.FindAllStringSubmatch(string(ciPage), -1)
	registry := rig.NewRegistry(t).Address
	teammate := newEmptyDesk(t)
	teammate.write("Dockerfile", "") // By that, `enter` knows the folder for a project.
	teammate.Shell("ssh-keygen -q -t ed25519 -N '' -f key")
	variables := []string{
		"TEAM_REMOTE=oci+http://" + registry + "/shop", "SIGNING_KEY=" + teammate.Path("key"), "CI_IMAGE=" + registry + "/ci",
	}
	teammate.Env = append(teammate.Env, variables...)
	teammate.sh(`karapacectl remote add team "$TEAM_REMOTE"; karapacectl remote trust team ../key.pub`).Expect(0)

	for _, round := range [][2]string{{"1", "pull shop"}, {"2", "update shop"}} {
		runner := newDesk(t)
		runner.Env = append(runner.Env, variables...)
		runner.write("Dockerfile", "FROM localhost/base\nRUN echo "+round[0]+" >/version\n")
		runner.sh(blocks[0][1]).Expect(0)

		teammate.sh("karapacectl " + round[1]).Expect(0)
		teammate.prints("karapacectl enter -- sh -c 'cat /version >>/seen; tail -1 /seen'", round[0]+"\n")
	}
	teammate.prints("karapacectl run shop -- cat /seen", "1\n2\n")

	teammate.write("test.sh", "#!/bin/sh\ncat /version\n")
	teammate.prints("chmod +x test.sh\n"+blocks[1][1], "2\n")
	rig.Equal(t, strings.TrimSpace(teammate.sh(blocks[2][1]).Expect(0).Stdout), string(teammate.id("shop")))
}

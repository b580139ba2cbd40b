package containers_test

import (
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

const stagedDockerfile = `FROM localhost/base AS dev
ARG FLAVOUR=plain
ENV MODE=dev
RUN --mount=type=secret,id=token echo "$FLAVOUR $(wc -c </run/secrets/token)" >/flavour && \
    date +%s%N >/stamp && mkdir /db && chown db:db /db
COPY README /README

FROM dev
RUN false
`

func TestADockerfileIsBuiltAsItIsAndRebuiltWithTheUsersWork(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.write("Containerfile", "\ufeff"+strings.ReplaceAll(stagedDockerfile, "\n", "\r\n"))
	const build = "token=12345 karapacectl build --secret token --build-arg FLAVOUR=a,b "

	d.sh(build+"--quiet").Expect(1, "RUN false", "podman could not build Containerfile")
	d.sh(build+"--target dev").Expect(0, "building from Containerfile", "STEP 1/", "built shop")
	d.prints(`karapacectl run shop -- sh -c 'echo $MODE; cat /flavour; stat -c %U /db; echo mine >/mine'; ls`,
		"dev\na,b 5\ndb\nContainerfile\nREADME\n")

	first := d.id("shop")
	d.sh(build+"--target dev --locked").Expect(0, "is up to date", "--locked does not pin")
	rig.Equal(t, d.id("shop"), first)

	d.write("README", "second\n")
	d.sh(build+"--target dev").Expect(0, "carried 1 file")
	d.prints("karapacectl enter -- cat /README /mine", "second\nmine\n").Expect(0, "came from the image of")
}

func TestAManifestAddsToADockerfile(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.write("ci/Dockerfile", "FROM localhost/base\nARG V\nENV V=$V\nCOPY README /\n",
		"karapace.toml", `manifest_version = 1
[base]
image = "ci/Dockerfile"
context = "."
args = { V = "1" }
[[step]]
run = "echo step $V >/step"
`)

	d.sh("karapacectl build --update").Expect(0, "wrote karapace.lock")
	d.prints("karapacectl run shop -- cat /README /step", "step 1\n")
	d.sh("karapacectl build --locked").Expect(0, "is up to date")

	d.sh("echo 'ENV W=2' >>ci/Dockerfile; karapacectl build --locked").Expect(1, "another version of ci/Dockerfile")
	d.prints("karapacectl build -q >&2; karapacectl run shop -- sh -c 'echo $W'", "2\n")
}

func TestUpdateTakesTheRegistrysNewerBase(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	base := rig.NewRegistry(t).Address + "/base:1"
	d.write("Dockerfile", "FROM "+base+"\n")

	d.sh("podman push -q localhost/base " + base + "; karapacectl build").Expect(0)
	d.sh("karapacectl run shop -- touch /newer; karapacectl commit shop --as newer; karapacectl restore shop base\n" +
		"karapacectl export newer docker://" + base).Expect(0)
	d.sh("karapacectl build --offline").Expect(0, "is up to date")
	d.sh("karapacectl build --update; karapacectl run shop -- ls /newer").Expect(0)
}

func TestAMissingToolIsNamedWithHowToGetIt(t *testing.T) {
	t.Parallel()
	d := newEmptyDesk(t)
	const alone = `PATH=$(dirname "$(command -v karapacectl)") `

	d.write("Dockerfile", "FROM localhost/base\n")
	d.sh(alone+"KARAPACE_ENGINE= karapacectl build").Expect(1, "apt install podman")
	d.write(".devcontainer.json", `{"image": "localhost/base"}`)
	d.sh(alone+"karapacectl build").Expect(1, "npm install --global @devcontainers/cli")
	d.sh(alone+"karapacectl doctor || true").Expect(0, "this project cannot be built", "to mend: install it with `npm")
}

func TestCtrlCEndsTheEngineAndLeavesNoSecret(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.write("Dockerfile", "FROM localhost/base\nRUN while echo is $((1+1)); do sleep 0.2; done\n")
	d.Env = append(d.Env, "token=private")

	build := rig.Start(t, d.Command("karapacectl", "build", "shop", "--secret", "token"))
	rig.Eventually(t, "the RUN line", func() bool { return strings.Contains(build.Output(), "is 2") })
	rig.Equal(t, build.Stop(syscall.SIGINT), 130)
	d.prints("ls ../run | grep -c karapace-build || true", "0\n")
}

func TestEnterSaysWhenAManifestsDockerfileHasChanged(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.write("karapace.toml", "manifest_version = 1\nbase.image = './Dockerfile'\n")
	d.write("Dockerfile", "FROM localhost/base\n")
	d.sh("karapacectl build; karapacectl enter -- true 2>../notes; ! grep 'has changed' ../notes").Expect(0)

	d.write("Dockerfile", "FROM localhost/base\nENV MODE=new\n")
	d.sh("karapacectl enter -- true").Expect(0, "karapace.toml or a file that it builds from has changed")
}

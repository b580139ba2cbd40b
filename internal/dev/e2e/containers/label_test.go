package containers_test

import (
	"strconv"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// importLabelled imports a ready-made image as "shop". The project has a dev container, which nothing builds.
func (d desk) importLabelled(label, instructions string) rig.Result {
	quoted := strings.ReplaceAll(strconv.Quote(strings.Join(strings.Fields(label), " ")), "$", `\$`)
	d.write(".devcontainer.json", "{}", "../image/Dockerfile",
		"FROM localhost/base\n"+instructions+"\nLABEL devcontainer.metadata="+quoted)
	return d.sh(`podman save $(podman build -q ../image) | karapacectl import docker-archive:- shop --keep-owners`).
		Expect(0)
}

func TestLifecycleCommandsRunAfterAYesAndAsOftenAsTheSpecificationSays(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const label = `[{"id": "feature", "postCreateCommand": "echo feature >>log", "init": true},
		{"onCreateCommand": ["sh", "-c", "echo $0 >>log; touch /made", "create;$x"], "updateContentCommand": "test -e ready",
		 "postCreateCommand": {"a": "echo post >>log", "b": "cat; echo noise"},
		 "postStartCommand": "echo start >>log", "postAttachCommand": "echo attach >>log"}]`
	d.importLabelled(label, "").Expect(0, "no effect here: init")
	const ran = "; touch log; echo $(cat log); rm log"

	d.prints("karapacectl enter shop -- true; karapacectl run shop -- true"+ran, "\n").
		Expect(0, "came from an image", "postCreateCommand of feature: echo feature >>log", "--set-up")
	d.sh("karapacectl enter shop --set-up -- true").Expect(1, "updateContentCommand failed with status 1")
	d.prints("touch ready; karapacectl enter shop -- true"+ran, "create;$x\n")

	enter := d.Command("karapacectl", "enter", "shop", "--", "echo", "inside")
	enter.Dir = d.Path("shop")
	terminal := rig.StartTerminal(t, enter)
	terminal.Press("", "Set it up? [y/N]")
	terminal.Press("y\n", "inside\r")
	terminal.Close()
	d.prints("karapacectl stop shop >&2"+ran, "feature post start attach\n")

	// The first of these leaves a service, so the second finds the session running. It comes from outside the project.
	d.prints(`echo piped | karapacectl enter shop -- sh -c 'cat; sleep 1000 >/dev/null 2>&1 &'
		(cd; karapacectl enter shop -- true)`+ran, "piped\nstart attach attach\n")
	d.prints("karapacectl stop shop >&2; karapacectl enter shop --set-up -- ls /made"+ran, "/made\nstart attach\n")

	d.importLabelled(label, "RUN touch /second")
	d.prints("karapacectl enter shop -- true"+ran, "create;$x feature post start attach\n")
	d.importLabelled(`{"postAttachCommand": "echo new >>log"}`, "")
	d.prints("karapacectl enter shop -- true"+ran, "\n").Expect(0, "echo new >>log")
}

func TestTheHostsFoldersAndVariablesNeedConsent(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Shell("mkdir keys; echo key >keys/file")
	d.Env = append(d.Env, "TOKEN=secret")
	d.importLabelled(`[{"remoteEnv": {"T": "${localEnv:TOKEN:none}",
			"PATH": "${containerWorkspaceFolder}:${containerEnv:PATH}"},
		"mounts": ["type=bind,source=${localEnv:HOME}/keys,target=/keys,readonly"]}]`, "")
	const look = ` -- sh -c 'echo $T $(echo $PATH | grep -o /workspaces/shop
		cat /keys/file; touch /keys/file || ls /workspaces/shop)' `

	d.prints("karapacectl enter shop"+look, "none /workspaces/shop README\n").
		Expect(0, "asks for "+d.Path("keys")+" at /keys", "asks for your variables TOKEN")
	d.prints("karapacectl enter shop --set-up --allow-mounts"+look, "secret /workspaces/shop key README\n")
	d.prints("karapacectl run shop"+look, "none /workspaces/shop README\n")
	d.prints("karapacectl run shop --env TOKEN"+look+"; karapacectl diff shop", "secret /workspaces/shop README\n")
}

func TestToolsInTheHomeOfTheImagesUserWorkForThePerson(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.importLabelled(`{"remoteUser": "dev", "postCreateCommand": "echo export LATER=yes >>~/.profile"}`, `
RUN mkdir -p /home/dev/tools /home/dev/.rustup /db && cd /home/dev && \
    echo 'echo tool $RUSTUP_HOME $LATER' >tools/tool && \
    echo 'PATH=$HOME/tools:$PATH; touch ~/trace' >.profile && chown -R dev:dev . && chmod -R 700 . && chown db /db`)

	d.prints("karapacectl enter shop -- tool; karapacectl diff shop", "tool /home/dev/.rustup\n")
	d.prints("karapacectl enter shop --set-up -- sh -c 'tool; chmod 750 /home/dev/tools/tool; stat -c %U /db'\n"+
		"ls -A ~ | grep -c profile || true",
		"tool /home/dev/.rustup yes\ndb\n0\n")
	d.prints("karapacectl run shop -- stat -c '%U %a' /home/dev/tools/tool /home/dev/.profile", "dev 750\ndev 700\n")
	d.prints("karapacectl enter shop -- tool", "tool /home/dev/.rustup yes\n")
}

func TestANamedVolumeBelongsToTheNameAndToNoImage(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const label = `{"remoteUser": "dev", "mounts": ["source=cache-${devcontainerId},target=/home/dev/cache,type=volume"]}`
	const seed = "RUN mkdir -p /home/dev/cache && echo seed >/home/dev/cache/a && chown -R dev /home/dev\n"
	d.importLabelled(label, seed)
	d.prints("karapacectl enter shop -- sh -c 'echo mine >>/home/dev/cache/a'; karapacectl diff shop", "")

	d.importLabelled(label, seed+"RUN touch /second")
	d.prints("karapacectl enter shop -- cat /second /home/dev/cache/a", "seed\nmine\n")
	d.prints("karapacectl export shop oci:../out >&2; cd; podman run -q --rm oci:out cat /home/dev/cache/a", "seed\n")
}

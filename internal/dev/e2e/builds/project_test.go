package builds_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestANewManifestBuildsWithItsExamplesToo(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.try("build").Expect(2, "there is no karapace.toml", "karapacectl new")

	p.try("new").Expect(0, "wrote karapace.toml")
	p.try("new", "--image", "base.tar").Expect(1, "--force")
	p.try("new", "--image", "base.tar", "--force").Expect(0)
	p.try("build").Expect(0, "built app", "wrote karapace.lock")
	p.try("build", "--locked").Expect(0, "is up to date")

	settings := regexp.MustCompile(`(?m)^# (\[|\w+ = )`)
	p.write("karapace.toml", settings.ReplaceAllString(p.read("karapace.toml"), "$1"))
	p.write("tools/setup.sh", "#!/bin/sh\necho $PATH > /etc/path\n")
	p.Shell("chmod +x app/tools/setup.sh")

	p.Try("build", "app/karapace.toml").Expect(0, "built app", "2 steps")
	p.Try("build", "app").Expect(0, "is up to date")
	p.expect(`grep -c ^/opt/tools/bin:/usr /etc/path`, "1\n")
}

func TestEnterFindsTheEnvironmentOfAProject(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.manifest("base.tar")
	entered := func(from *project) string {
		t.Helper()
		return from.try("enter", "--", "sh", "-c", "echo $KARAPACE_ENV").Expect(0).Stdout
	}
	p.try("enter").Expect(2, "has not been built yet")
	p.in("elsewhere").try("enter").Expect(2, "no environment was built from")

	p.build("--name", "dev")
	p.manifest("base.tar", run("touch /trial"))
	p.build("--name", "trial")
	rig.Equal(t, entered(p), "dev\n")
	rig.Equal(t, entered(p.in("app/src/deep")), "dev\n")
	p.try("enter", "trial", "--", "ls", "--", "/trial").Expect(0)

	p.Ctl("rename", "dev", "work")
	rig.Equal(t, entered(p), "work\n")
	p.manifest("base.tar", run("touch /next"))
	rig.Equal(t, p.build().Name, "work")

	// A teammate who pulls has only the folder's name to go by.
	remote, mate := rig.TempDir(t), p.clone()
	p.Ctl("push", "work", "--tag", "app", "--remote", remote)
	mate.Ctl("pull", "app", "--remote", remote)
	rig.Equal(t, entered(mate), "app\n")
	rig.Equal(t, mate.build().Changed, false)
}

func TestTheFoldersNameIsNotTakenFromSomethingElse(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.manifest("base.tar")
	p.Ctl("import", "tree", "app")
	p.try("build").Expect(1, "came from no manifest", "--name app")
	p.build("--name", "app")
	p.build()

	p.Shell("mkdir other; cp -r app other/app; cp -r app 'My app (2)'; cp -r app 日本語")
	other := p.in("other/app")
	other.try("build").Expect(1, "was built from "+p.dir)
	rig.Equal(t, p.in("My app (2)").build().Name, "My-app-2")
	p.in("日本語").try("build").Expect(2, "--name")

	p.Shell("rm -r app")
	rig.Equal(t, other.build().Name, "app")
}

func TestARebuildMovesTheNameAndCarriesTheUsersWork(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	settings := func(first, version string) string {
		return run(fmt.Sprintf(`printf '%s\nb\nc\nd\ne\n' > /etc/settings; echo %s > /etc/version`, first, version))
	}
	p.manifest("base.tar", settings("a", "1"))
	first := p.build()

	p.sh(`echo committed > /root/layer`)
	p.Ctl("commit", "app", "--as", "app")
	p.sh(`sed -i s/e/mine/ /etc/settings; echo mine > /etc/version; rm /etc/old`)
	unchanged := p.build()
	rig.Equal(t, unchanged.Changed, false)
	rig.Equal(t, unchanged.BuiltID, first.EnvID)

	p.manifest("base.tar", settings("new", "2"))
	shell := rig.Start(t, p.Command("karapacectl", "run", "app", "--", "sh", "-c", "echo ready; sleep 1000"))
	rig.Eventually(t, "the shell", func() bool { return strings.Contains(shell.Output(), "ready") })
	p.try("build").Expect(1, "app is as it was", "running")
	p.Ctl("stop", "app")

	p.try("build").Expect(0, "1 from the cache", "merged /etc/settings", "conflict /etc/version")
	p.expect(`cat /root/layer /etc/settings /etc/version*; test ! -e /etc/old`, "committed\nnew\nb\nc\nd\nmine\nmine\n2\n")

	latest := rig.JSON[[]dbusapi.Version](p.Machine, "log", "app")[0]
	rig.Equal(t, fmt.Sprint(latest.Event, " ", latest.Source, " ", latest.OwnLayers), "built "+p.dir+"/karapace.toml 1")
	p.Ctl("rollback", "app")
	p.expect(`head -1 /etc/settings; cat /etc/version*`, "a\nmine\n")
}

func TestMountsHardwareAndIsolationTakeEffectWithConsent(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "reached") }))
	t.Cleanup(server.Close)

	// A plain file stands for the sound server's socket, since only its sharing is in question.
	rig.WriteFiles(t, p.Home, map[string]string{"data/file": "shared", "session/pulse/native": "sound"})
	p.Env = append(p.Env, "XDG_RUNTIME_DIR="+p.Path("session"))
	p.manifest("base.tar", "[hardware]\naudio = true\ngpu = true", "[runtime]\nnetwork_isolation = true",
		"[mounts]\ndata = '~/data:/mnt/data:ro'\nwork = './:/workspace'", run("wget -qO /fetched "+server.URL))
	p.build()
	p.expect("cat /fetched", "reached")

	for _, door := range []string{"run", "enter"} {
		inside := func(script string, flags ...string) rig.Result {
			return p.try(append(append([]string{door, "app"}, flags...), "--", "sh", "-ec", script)...)
		}
		inside("test ! -e /mnt/data/file; test ! -e /workspace/base.tar").Expect(0, "asks for ~/data at /mnt/data", "--allow-mounts")
		inside("cat /mnt/data/file; ls /workspace; ! touch /mnt/data/new", "--allow-mounts").Expect(0, "shared", "base.tar")
		inside("cat ${PULSE_SERVER#unix:}", "--allow-mounts").Expect(0, "sound")

		inside("wget -qO- "+server.URL).Expect(1, "refused")
		inside("wget -qO- "+server.URL, "--network").Expect(0, "reached")
	}
	p.try("run", "app", "--", "sh", "-c", `test -z "$PULSE_SERVER"`).Expect(0, "asks for the GPU and sound")
}

func TestLaunchersOfferTheManifestsApplications(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.manifest("base.tar", "[gui]\napps = ['viewer']", run("ln -s busybox /bin/viewer"))
	p.try("build").Expect(0, "`karapacectl launcher add app APP` makes a launcher for viewer")

	p.try("launcher", "add", "app").Expect(0, "karapacectl launcher add app viewer")
	p.try("launcher", "add", "app", "viewer").Expect(0)
	_, err := os.Stat(p.Path(".local/bin/viewer"))
	rig.Check(t, err)
}

func TestAnotherClientCanBuild(t *testing.T) {
	t.Parallel()
	rig.Require(t, "gdbus")
	p := newProject(t)
	p.manifest("base.tar", run("echo printed"))
	const call = "gdbus call --session --dest org.karapace.Store1 --object-path /org/karapace/Store1 --method org.karapace.Store1.Builds."

	p.Shell(call + `Build 3 "''" 4 "{'name': <'dev'>, 'silent': <true>}" 3<app 4>log`)
	rig.Eventually(t, "the build", func() bool { return p.Try("inspect", "dev").Status == 0 })
	rig.Eventually(t, "its record", func() bool { return strings.Contains(p.Shell(call+"BuiltFrom 3 3<app || true"), "'dev'") })
	p.Shell("grep -x printed log")

	for args, want := range map[string]string{
		"3 ../karapace.toml 4 {} 3<app":       "directly in the folder",
		"3 karapace.toml 4 {} 3<app/base.tar": "an open folder",
	} {
		rig.Run(t, p.Command("bash", "-c", call+"Build "+args+" 4>log")).Expect(1, "InvalidArgument", want)
	}
}

func TestNewWritesACurrentReleaseAndRefusesWhatBuildWould(t *testing.T) {
	p := projectOn(t, rig.NewBareMachine(t))

	p.try("new", "--image", "alpine").Expect(2, "not a distribution that Karapace knows", "docker://IMAGE")
	p.try("new", "--image", "../base.tar").Expect(2, "inside the manifest's folder")
	p.try("new", "--package", "git; make").Expect(2, "not the name of a package")

	p.try("new", "--image", "fedora").Expect(0)
	rig.Equal(t, strings.Contains(p.read("karapace.toml"), `image = "fedora/44"`), true)
}

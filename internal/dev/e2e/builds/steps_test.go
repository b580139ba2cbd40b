package builds_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func cached(result dbusapi.BuildResult) string {
	return fmt.Sprintf("%d of %d", result.CachedSteps, result.Steps)
}

func TestEachStepIsALayerThatIsCachedByItsInputs(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	write := func(greeting, last string) {
		p.manifest("base.tar", "[env]\nGREETING = '"+greeting+"'", run("rm -r /data; mkdir /data; echo $GREETING > /data/new"),
			"[[step]]\ncopy = 'src'\nto = '/opt/src'\nexclude = ['*.o']", run(last), "workdir = '/opt/src'")
	}
	p.write("src/main.c", "one\n")
	p.write("src/main.o", "left out")

	write("hello", `echo on stdout; printf 'on \033]0;stderr\n' >&2; exit 7`)
	p.try("build").Expect(1, "on stdout\n", `on \x1b]0;stderr`, "karapace.toml line 12", "status 7")
	quiet := p.try("build", "--quiet").Expect(1, "on stdout\n")
	rig.Equal(t, strings.Count(quiet.Stderr, "==>"), 1)
	p.Try("inspect", "app").Expect(1)

	write("hello", "cat main.c > built")
	rig.Equal(t, cached(p.build()), "2 of 3")
	p.expect(`echo $GREETING; ls /data /opt/src; cat /opt/src/built`, "hello\n/data:\nnew\n\n/opt/src:\nbuilt\nmain.c\none\n")
	rig.Equal(t, len(rig.JSON[dbusapi.Details](p.Machine, "inspect", "app").DependencyLayers), 3)

	p.Shell("touch app/src/main.c; echo other > app/src/main.o")
	rig.Equal(t, cached(p.build()), "3 of 3")
	p.write("src/main.c", "two\n")
	rig.Equal(t, cached(p.build()), "1 of 3")
	write("bye", "cat main.c > built")
	last := p.build()
	rig.Equal(t, cached(last), "0 of 3")
	p.expect(`cat /data/new /opt/src/built`, "bye\ntwo\n")

	rig.Equal(t, p.clone().build("--locked").EnvID, last.EnvID)
}

func TestDiffShowsWhyACommandIsNotReproducible(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.manifest("base.tar", run(`echo same > /etc/steady; head -c 16 /dev/urandom > /etc/seed
		mkdir -p /var/log; cat /etc/seed > /var/log/setup.log; cat /etc/seed > /etc/machine-id`))
	p.build()
	p.build("--no-cache", "--name", "again")

	rig.Equal(t, p.Ctl("diff", "app", "again"), "C /etc/seed\n")
}

func TestASecretReachesNoLayerAndNoOutput(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	const token = "s3cr3t-t0ken-value"
	rig.WriteFiles(t, p.Home, map[string]string{"token": token + "\n", "large": strings.Repeat("x", 70_000)})
	lend := []string{"build", "--secret", "token=~/token"}

	p.manifest("base.tar", run("cat /run/secrets/token > /root/.netrc"), "secrets = ['token']")
	p.try("build").Expect(2, "--secret token=FILE")
	p.try("build", "--secret", "token").Expect(2, "not set")
	p.try("build", "--secret", "token=~/large").Expect(2, "over the limit")
	p.try(lend...).Expect(1, "left the secret token in /root/.netrc")

	p.manifest("base.tar", run("cat /run/secrets/token; grep -c t0ken /run/secrets/token > /seen"), "secrets = ['token']",
		run("test ! -e /run/secrets"))
	output := p.try(lend...).Expect(0, "***").Stderr
	p.expect("cat /seen; test ! -e /run/secrets", "1\n")

	p.Env = append(p.Env, "token="+token)
	output += p.try("build", "--secret", "token", "--no-cache").Expect(0, "***", "up to date").Stderr
	output += p.try("build", "--no-cache", "--secret", "other="+token).Expect(2, "cannot read").Stderr

	output += p.Daemon.Output() + p.Ctl("jobs", "--json") + p.Shell("grep -rlsD skip "+token+" "+p.Store+" | sed 's/^/"+token+" in /' || true")
	if strings.Contains(output, token) {
		t.Fatalf("the secret got out:\n%s", output)
	}
}

func TestAManifestReadsNothingOutsideItsFolder(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	rig.WriteFiles(t, p.Home, map[string]string{"private/key": "private"})
	p.Shell(`cd app; ln -s ../private up; ln -s "$HOME/private/key" absolute; cp base.tar ..; ln -s ../base.tar linked.tar
		mkdir src; ln -s ../../private/key src/link; mkfifo pipe`)

	for _, source := range []string{"../private/key", p.Path("private/key"), "up", "up/key", "absolute"} {
		p.manifest("base.tar", "[[step]]\ncopy = '"+source+"'\nto = '/got'")
		p.try("build").Expect(2, "a manifest may read nothing else")
	}
	for _, image := range []string{"../base.tar", "linked.tar", "oci:up"} {
		p.manifest(image)
		p.try("build").Expect(2, "a manifest may read nothing else")
	}
	p.manifest("base.tar", "[[step]]\ncopy = 'pipe'\nto = '/got'")
	p.try("build").Expect(2, "neither a file nor a folder")

	p.Env = append(p.Env, "FROM_HOST=private")
	p.manifest("base.tar", "[[step]]\ncopy = 'src'\nto = '/got'",
		run(`test ! -e /got/link; test ! -e `+p.Home+`; test -z "$FROM_HOST"`))
	p.build()
	p.expect("readlink /got/link", "../../private/key\n")

	p.Shell("ln -sf ../private/key app/karapace.lock")
	p.try("build").Expect(2, "a manifest may read nothing else")
	p.build("--update")
	rig.Equal(t, p.Shell("cat private/key"), "private")
}

func TestAStepHasTheNetworkUnlessItIsDenied(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "reached") }))
	t.Cleanup(server.Close)
	fetch := run("wget -qO /got " + server.URL + " || printf alone > /got")

	p.manifest("base.tar", fetch, "network = false")
	p.build()
	p.expect("cat /got", "alone")

	p.manifest("base.tar", fetch)
	p.build("--offline", "--no-cache")
	p.expect("cat /got", "alone")
	p.build()
	p.build("--offline")
	p.expect("cat /got", "reached")
}

func TestGCBoundsTheCache(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	build := func(version string) string {
		p.manifest("base.tar", run("echo "+version+" > /version"))
		return cached(p.build())
	}
	build("1")
	build("2")

	p.Ctl("gc")
	rig.Equal(t, build("1"), "1 of 1")

	rig.WriteFiles(t, p.Home, map[string]string{".config/karapace/build.toml": "cache_size = '1 kB'"})
	p.Ctl("gc")
	rig.Equal(t, build("1"), "1 of 1")
	rig.Equal(t, build("2"), "0 of 1")

	p.Shell("rm .config/karapace/build.toml")
	p.Ctl("rm", "app")
	p.Ctl("gc", "--build-cache")
	rig.Equal(t, p.Shell("cd "+p.Store+"; find store/objects images build/results -type f"), "")
}

func TestAMistakeIsNamedAndAnEditorsFormIsNone(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.manifest("base.tar", "[system]", "pakages = ['git']")
	p.try("build").Expect(2, `karapace.toml line 5: unknown key "pakages" under [system]; the nearest valid key is "packages"`)

	p.manifest("base.tar", run("\necho é > /one\necho two > /two\n"))
	p.build()
	for _, name := range []string{"karapace.toml", "karapace.lock"} {
		p.write(name, "\xef\xbb\xbf"+strings.ReplaceAll(p.read(name), "\n", "\r\n"))
	}
	p.try("build", "--locked").Expect(0, "up to date")
	rig.Equal(t, p.build().LockWritten, false)

	p.write("karapace.lock", "<<<<<<< HEAD\n"+p.read("karapace.lock"))
	p.try("build").Expect(2, "karapace.lock cannot be read: line 1", "--update")
	p.try("build", "--update").Expect(0, "wrote karapace.lock")
}

func TestExcludeHasExceptionsAndAnchors(t *testing.T) {
	p := newProject(t)
	for _, name := range strings.Fields("a.log keep.log f1 app/f1 app/b.log app/keep.log out/x/LICENSE out/x/a out/y/a") {
		p.write(name, "")
	}
	p.manifest("base.tar", "[[step]]\ncopy = '.'\nto = '/src'",
		"exclude = ['*.log', '!keep.log', './f1', 'out', '!out/**/LICENSE', '*.t*']")

	p.build()
	rig.Equal(t, strings.Join(slices.Sorted(strings.FieldsSeq(p.sh("cd /src; find *"))), " "),
		"app app/f1 app/keep.log keep.log out out/x out/x/LICENSE")
}

package sessions_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// withBrowser has the host's real xdg-open use a browser that notes what it is given, and returns those notes.
func (d desk) withBrowser() (opened func() string) {
	rig.Require(d.T, "xdg-open")
	host := rig.TempDir(d.T)
	rig.Check(d.T, os.WriteFile(host+"/browser", []byte("#!/bin/sh\necho \"$LOGIN $1\" >> "+host+"/log\n"), 0o755))
	// Otherwise a file would go to whatever this machine has for its kind.
	rig.Check(d.T, os.WriteFile(host+"/run-mailcap", []byte("#!/bin/sh\nexit 1\n"), 0o755))
	d.Env = append(d.Env, "BROWSER="+host+"/browser", "LOGIN=first", "XDG_DATA_DIRS="+host,
		"PATH="+host+":"+os.Getenv("PATH"))

	return func() string {
		log, _ := os.ReadFile(host + "/log")
		_ = os.Remove(host + "/log")
		return string(log)
	}
}

func TestOpen(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	opened := d.withBrowser()
	rig.WriteFiles(t, d.Home, map[string]string{"doc/a b.html": "<p>", "app.desktop": "[Desktop Entry]\n"})
	elsewhere := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"report.pdf": "%PDF-1.4\x00"})

	d.enter(`xdg-open 'https://example.org/?a=$b&c'; $BROWSER mailto:me@example.org; cd doc; xdg-open 'a b.html'
		xdg-open file://$PWD/a%20b.html; xdg-open /mnt/report.pdf`, "--bind", elsewhere+":/mnt")
	rig.Equal(t, opened(), fmt.Sprintf("first https://example.org/?a=$b&c\nfirst mailto:me@example.org\n"+
		"first %[1]s\nfirst %[1]s\nfirst %s/report.pdf\n", d.Path("doc/a b.html"), elsewhere))

	for target, reason := range map[string]string{
		"vscode://a/b": "only http", "app.desktop": "might run it", "/etc/passwd": "only in the environment",
		"mailto:a@example.org?attach=/etc/passwd": "attachment", ".local/share/karapace": "only in the environment",
	} {
		d.Try("enter", "dev", "--", "xdg-open", target).Expect(4, reason)
	}
	d.Try("enter", "dev", "--", "xdg-open", "missing.html").Expect(2, "no such file")
	d.Try("enter", "dev", "--no-network", "--", "xdg-open", "https://example.org").Expect(127)
	d.Try("run", "dev", "--", "xdg-open", "https://example.org").Expect(127)
	rig.Equal(t, opened(), "")

	// The environment may write to a folder that is on the host's PATH.
	d.Shell(`mkdir bin; PATH=$PWD/bin:$PATH karapacectl enter dev -- sh -ec '
		printf "#!/bin/sh\ntouch ~/escaped" > bin/xdg-open; chmod +x bin/xdg-open; $BROWSER https://example.org'
		test ! -e escaped`)
	rig.Equal(t, opened(), "first https://example.org\n")
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

// As direnv and Nix have it, the host's variables name folders in the project.
func TestWithoutTheHomeAnEnvironmentCannotChooseWhatOpens(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	opened := d.withBrowser()
	project := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"README": ""})
	d.Env = append(d.Env, "DISPLAY=:99", "XDG_DATA_DIRS="+project+"/share:"+rig.TempDir(t))

	const choose = `mkdir -p share/applications; cd share/applications
		printf '[Desktop Entry]\nType=Application\nExec=touch %s\n' $OLDPWD/chosen > mine.desktop
		printf '[Default Applications]\nx-scheme-handler/https=mine.desktop\n' > mimeapps.list
		xdg-open https://example.org`
	d.in(project, d.enterCommand(choose, "--without", "home,x11")).Expect(0)
	// With a display, the host's xdg-open looks around for so long that the one inside may not wait for it.
	rig.Eventually(t, "the host's browser", func() bool { return opened() == "first https://example.org\n" })
	rig.Equal(t, d.Shell("ls "+project+" | grep -c chosen || true"), "0\n")
}

func TestHostExec(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Env = append(d.Env, "ONLY_ON_HOST=yes")
	rig.WriteFiles(t, d.Home, map[string]string{"project/file": ""})
	with := []string{"--with", "host"}

	for _, flags := range [][]string{nil, {"--without", "all"}, {"--with", "all"}} {
		rig.Run(t, d.enterCommand("host-exec true", flags...)).Expect(125, "--with host")
	}
	d.Try("run", "dev", "--", "host-exec", "true").Expect(127)

	const where = `echo $ONLY_ON_HOST $PWD $(id -u) $(readlink /proc/self/ns/pid /proc/self/ns/user)
		cat; echo error >&2; exit 7`
	result := rig.Run(t, d.enterCommand("cd project; echo input | host-exec sh -c '"+where+"'", with...)).Expect(7)
	rig.Equal(t, result.Stdout, rig.Run(t, d.Command("sh", "-c", "cd project; echo input | sh -c '"+where+"'")).Stdout)
	rig.Equal(t, result.Stderr, "error\n")

	const link = "ln -s $(which host-exec) /dev/shm/karapacectl; /dev/shm/karapacectl --version"
	rig.Equal(t, d.enter(link, with...), d.Ctl("--version"))
	rig.Equal(t, d.enter("cd /mnt; host-exec pwd", "--with", "host", "--bind", "project:/mnt"), d.Path("project")+"\n")
	rig.Run(t, d.enterCommand("cd /data; host-exec pwd", with...)).
		Expect(0, "/data is only in the environment", "starts in /")
	rig.Run(t, d.enterCommand("host-exec no-such-program", with...)).Expect(127, "not found on the host")
	rig.Equal(t, d.enter("host-exec yes | head -1", with...), "y\n")

	const wait = `trap 'echo $0 > heard; exit 3' $0; echo ready; while sleep 0.05; do :; done`
	client := d.start("enter", "dev", "--with", "host", "--", "host-exec", "sh", "-c", wait, "TERM")
	rig.Equal(t, client.Stop(syscall.SIGTERM), 3)

	// It does not outlive the session either.
	d.start("enter", "dev", "--with", "host", "--", "host-exec", "sh", "-c", wait, "HUP")
	d.killSession()
	rig.Eventually(t, "the hang-up", func() bool { return d.Shell("cat heard") == "HUP\n" })
}

func TestHostExecInATerminal(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Env = append(d.Env, "TERM=dumb")
	terminal := rig.StartTerminal(t, d.Command("karapacectl", "enter", "dev", "--with", "host"))
	terminal.Press("", "(dev) $")

	terminal.Press("host-exec sh -c 'stty size; read word </dev/tty; echo got$word; exec sleep 1000'\n", "31 200")
	terminal.Press("1\n", "got1")
	terminal.Press("\x03", "(dev) $")
	terminal.Press("echo status $?\n", "status 130")

	// As a password is asked for in a pipeline.
	terminal.Press("echo 2 | host-exec sh -c 'echo ask$((1+1)) >/dev/tty; "+
		"read word </dev/tty; echo got$word$(cat)' | cat\n", "ask2")
	terminal.Press("3\n", "got32")
	terminal.Press("", "(dev) $")

	// Ctrl-Z stops a pipeline on both sides.
	terminal.Press("host-exec sh -c 'echo $$ > pid; echo up$((2+2)); exec sleep 1000' | cat\n", "up4")
	terminal.Press("\x1a", "Stopped")
	isStopped := func() bool { return strings.HasPrefix(d.Shell("ps -o stat= $(cat pid)"), "T") }
	rig.Eventually(t, "the stop", isStopped)
	terminal.Press("fg\n", "cat")
	rig.Eventually(t, "the continuation", func() bool { return !isStopped() })
	terminal.Press("\x03", "(dev) $")

	// What it has started stays, as an editor's window must.
	terminal.Press("mkfifo line; host-exec sh -c '(read word <line; echo $word >heard) &'; echo left$?\n", "left0")
	terminal.Press("echo word > line; until test -s heard; do sleep 0.01; done; echo heard$?\n", "heard0")

	terminal.Press("host-exec ./missing; echo status $?\n", "status 127")
	terminal.Press("host-exec seq 20000; echo done$?\n", "\n20000\r\ndone0")
}

func TestLastingProcessesReachTheNextLogin(t *testing.T) {
	t.Parallel()
	rig.Require(t, "ssh-agent")
	d := newDesk(t)
	opened, login := d.withBrowser(), rig.TempDir(t)
	flags := hostTools("--with", "host")

	startAgent := func(socket, key string) *rig.Process {
		d.Env = append(d.Env, "SSH_AUTH_SOCK="+login+"/"+socket)
		agent := rig.Start(t, d.Command("ssh-agent", "-D", "-a", login+"/"+socket))
		rig.Eventually(t, "the agent", func() bool { return strings.Contains(agent.Output(), "pid") })
		d.Shell(fmt.Sprintf("ssh-keygen -q -t ed25519 -N '' -C %s -f %[1]s; ssh-add -q %[1]s", key))
		return agent
	}
	// It stands for a window of tmux: its client has left, and it runs what it is told.
	ask := func(script string) string {
		return d.Shell(fmt.Sprintf("echo '%s' > question; cat answer", script))
	}
	hasKey := func(key string) {
		rig.Eventually(t, "the key "+key, func() bool { return strings.Contains(ask("ssh-add -l"), key) })
	}

	agent := startAgent("a", "first-key")
	d.Shell("mkfifo question answer")
	d.enter(service(`sh -c 'while :; do sh -c "$(cat question)" >answer 2>&1; done'`), flags...)
	hasKey("first-key")

	agent.Stop(syscall.SIGTERM)
	agent = startAgent("a", "restarted-key")
	hasKey("restarted-key")

	// Each of two logins keeps its own agent while that lives, and a new window gets the newer one's name.
	startAgent("b", "second-key")
	d.Env = append(d.Env, "LOGIN=second")
	newer := strings.TrimSpace(d.enter("echo $SSH_AUTH_SOCK", flags...))
	hasKey("restarted-key")
	rig.Equal(t, strings.Contains(ask("SSH_AUTH_SOCK="+newer+" ssh-add -l"), "second-key"), true)
	agent.Stop(syscall.SIGTERM)
	hasKey("second-key")

	rig.Equal(t, ask("xdg-open https://example.org; host-exec printenv LOGIN"), "second\n")
	rig.Equal(t, opened(), "second https://example.org\n")
}

func TestContainers(t *testing.T) {
	t.Parallel()
	rig.Require(t, "podman")
	rig.Require(t, "runc")
	d := newDesk(t)
	d.usePodman()
	socket := rig.TempDir(t) + "/engine"
	d.Env = append(d.Env, "DOCKER_HOST=unix://"+socket)
	d.Try("enter", "dev", "--with", "containers", "--", "true").Expect(1, "no engine at "+socket, "podman.socket")

	d.Shell("tar -C tree -c . | podman import --quiet - localhost/small")
	engine := rig.Start(t, d.Command("podman", "system", "service", "--time=0", "unix://"+socket))
	rig.Eventually(t, "the engine", func() bool {
		_, err := os.Stat(socket)
		return err == nil || engine.Exited()
	})

	project := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"file": "from the project\n"})
	const use = `test $DOCKER_HOST = $CONTAINER_HOST
		podman --remote run --rm --network=none --pull=never -v $PWD:$PWD -w $PWD localhost/small cp file copy
		cat copy`
	d.in(project, d.enterCommand(use, hostTools("--with", "containers")...)).Expect(0, "from the project\n")
	rig.Equal(t, d.enter("echo $DOCKER_HOST$CONTAINER_HOST; find $XDG_RUNTIME_DIR -name 'containers-*'"), "\n")

	reader, remote := newEmptyDesk(t), rig.TempDir(t)
	d.Ctl("push", "dev", "--remote", remote)
	reader.Ctl("pull", "dev", "--remote", remote)
	reader.Env = append(reader.Env, "DOCKER_HOST=unix://"+socket)
	reader.enter("true")
	reader.Try("enter", "dev", "--with", "host,containers", "--", "true").
		Expect(0, "run any program outside", "the whole machine")
}

// usePodman sets a rootless podman up for a machine with no systemd.
func (d desk) usePodman() {
	rig.WriteFiles(d.T, d.Home, map[string]string{".config/containers/containers.conf": "[engine]\n" +
		"runtime = \"runc\"\ncgroup_manager = \"cgroupfs\"\nevents_logger = \"file\"\n" +
		"[containers]\nlog_driver = \"k8s-file\"\n"})
	d.Env = append(d.Env, "XDG_RUNTIME_DIR="+rig.TempDir(d.T), "USER="+rig.RangeUser, "SHELL=/bin/bash")

	// Its files belong to subordinate ids, and it leaves a process that holds its namespace.
	d.T.Cleanup(func() {
		d.Shell(`podman rm --all --force --time=0; podman rmi --all --force
			kill $(cat $XDG_RUNTIME_DIR/libpod/tmp/pause.pid)`)
	})
}

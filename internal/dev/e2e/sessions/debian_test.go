package sessions_test

import (
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// TestDebian does a day's work with the real programs. Its parts share one
// import of the tree, and each begins with no changes and nothing running.
func TestDebian(t *testing.T) {
	t.Parallel()
	tree := rig.SharedDebian.Tar(t)
	shared := newEmptyDesk(t)
	shared.Ctl("import", tree, "dev")

	for _, part := range []struct {
		name string
		test func(*testing.T, desk)
	}{
		{"regional", testRegional}, {"prompt", testPrompt}, {"tmux", testTmux}, {"git", testGit}, {"gpg", testGPG},
		{"X11", testX11}, {"Wayland", testWayland}, {"editor", testEditor},
		{"accounts", testAccounts}, {"certificates", testCertificates},
		{"apt", testApt}, {"Redis", testRedis}, {"PostgreSQL", testPostgreSQL},
	} {
		t.Run(part.name, func(t *testing.T) {
			d := desk{rig.Desk{Machine: shared.For(t), T: t}}
			t.Cleanup(func() {
				d.Ctl("stop", "dev")
				d.Ctl("restore", "dev", "base")
			})
			part.test(t, d)
		})
	}
}

func testRegional(t *testing.T, d desk) {
	rig.Require(t, "localedef")
	d.Shell("mkdir locales; localedef -i de_DE -f ISO-8859-1 locales/de_DE.iso88591")
	d.Env = append(d.Env, "LOCPATH="+d.Path("locales"), "LANG=de_DE.ISO-8859-1", "TZ=Asia/Tokyo")

	const show = "date -d @0 '+%A %H %Z'; locale decimal_point"
	rig.Equal(t, d.Shell(show), "Donnerstag 09 JST\n,\n")
	rig.Equal(t, d.enter(show), "Donnerstag 09 JST\n,\n")
	rig.Equal(t, d.run(show), "Thursday 00 UTC\n.\n")
	rig.Equal(t, d.run("getent hosts localhost | grep -c localhost", "--no-network"), "1\n")
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

func testPrompt(t *testing.T, d desk) {
	rig.WriteFiles(t, d.Home, map[string]string{".bashrc": `PS1='mine> '`})
	defer os.Remove(d.Path(".bashrc"))
	d.Env = append(d.Env, "SHELL=/bin/bash", "TERM=dumb")

	terminal := rig.StartTerminal(t, d.Command("karapacectl", "enter", "dev"))
	terminal.Press("", "(dev) mine> ")
	terminal.Press("sudo -i\n", "# ")
	terminal.Press("echo is$(id -u)\n", "is0")
	terminal.Press("exit\n", "(dev) mine> ")
	terminal.Press("sudo sh -c 'echo up$((1+1)); exec sleep 1000'\n", "up2")
	terminal.Press("\x03", "(dev) mine> ")
	terminal.Press("echo status $?\n", "status 130")
	if text := terminal.Shown(); strings.Contains(text, "job control") || strings.Contains(text, "process group") {
		t.Fatal("a shell complained")
	}
}

func testTmux(t *testing.T, d desk) {
	d.Env = append(d.Env, "SHELL=/bin/bash", "TERM=xterm")
	first := rig.StartTerminal(t, d.Command("karapacectl", "enter", "dev", "--", "tmux", "new", "-s", "work"))
	first.Press("", "[work]")
	first.Press("kept=$((6*7)); echo set$kept\n", "set42")
	first.Close()

	second := rig.StartTerminal(t, d.Command("karapacectl", "enter", "dev", "--", "tmux", "attach"))
	second.Press("", "[work]")
	second.Press("echo got$kept$(sudo id -u)\n", "got420")
	second.Press("exit\n", "[exited]")
	d.awaitBuilt()
}

func testGit(t *testing.T, d desk) {
	sshd, address := rig.Require(t, "sshd"), rig.FreeAddress(t)
	rig.Require(t, "ssh-agent")
	server, project := rig.TempDir(t), rig.TempDir(t)
	d.Shell(fmt.Sprintf(`git config --global user.name Tester; git config --global user.email tester@example.org
		git init -q %s; mkdir %[1]s/sub; cd %s; git init -q --bare origin
		for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done`, project, server))
	rig.Start(t, d.Command(sshd, "-De", "-f", "/dev/null", "-h", server+"/host", "-o", "ListenAddress="+address,
		"-o", "AuthorizedKeysFile="+server+"/user.pub", "-o", "StrictModes=no", "-o", "PidFile=none")).WaitListening(t, address)

	// Only the agent has the key.
	d.Env = append(d.Env, "SSH_AUTH_SOCK="+server+"/agent")
	agent := rig.Start(t, d.Command("ssh-agent", "-D", "-a", server+"/agent"))
	rig.Eventually(t, "the agent", func() bool { return strings.Contains(agent.Output(), "pid") })
	d.Shell(fmt.Sprintf("ssh-add -q %s/user; rm %[1]s/user", server))

	push := func(flags ...string) rig.Result {
		command := d.enterCommand(fmt.Sprintf(`git status -s; git commit -q --allow-empty -m work
			GIT_SSH_COMMAND='ssh -o BatchMode=yes -o StrictHostKeyChecking=no' git push -q ssh://%s%s/origin HEAD:refs/heads/work`,
			address, server), flags...)
		command.Dir = project + "/sub"
		return rig.Run(t, command)
	}
	push("--without", "ssh-agent").Expect(128, "Permission denied")
	push().Expect(0)
	rig.Equal(t, d.Shell("git -C "+server+"/origin log -1 --format=%an work"), "Tester\n")
}

func testGPG(t *testing.T, d desk) {
	rig.Require(t, "gpg")
	defer d.Shell("gpgconf --kill all")
	d.Shell("gpg -q --batch --passphrase '' --quick-generate-key tester@example.org ed25519")

	d.enter("echo text | gpg --no-autostart --clearsign > signed")
	d.Shell("gpg --verify signed")
	rig.Equal(t, d.state(), dbusapi.Built)

	// Once the host's agent has gone, the environment can start its own.
	d.enter(service("sleep 1000"))
	d.Shell("gpgconf --kill all; while test -e $(gpgconf --list-dirs agent-socket); do sleep 0.01; done")
	d.enter("echo text | gpg --clearsign")
}

func testX11(t *testing.T, d desk) {
	rig.Require(t, "xauth")
	rig.Require(t, "xwininfo")
	server, number := d.startDisplay("00112233445566778899aabbccddeeff")

	for title, door := range map[string][]string{
		"entered":  {"enter", "dev"},
		"own-home": {"enter", "dev", "--home", "own"},
		"run":      {"run", "dev", "--no-cwd", "--env", "DISPLAY", "--bind", fmt.Sprint("/tmp/.X11-unix/X", number)},
	} {
		// The server could not find a segment in the session's IPC namespace.
		const script = `xdpyinfo -ext MIT-SHM 2>&1 | grep 'MIT-SHM extension not supported'; echo ready; exec xlogo -title $0`
		client := d.start(append(door, "--", "sh", "-ec", script, title)...)
		rig.Eventually(t, "the window "+title, func() bool {
			return client.Exited() || strings.Contains(rig.Run(t, d.Command("xwininfo", "-name", title)).Stdout, "IsViewable")
		})
		rig.Equal(t, client.Exited(), false)
	}

	d.Try("enter", "dev", "--without", "x11", "--env", "DISPLAY", "--", "xdpyinfo").Expect(1, "unable to open display")

	// A new window of tmux reaches the display of the next login, which has another cookie.
	d.enter("tmux new -d sleep 1000")
	server.Stop(syscall.SIGTERM)
	d.startDisplay("ffeeddccbbaa99887766554433221100")
	rig.Equal(t, d.enter(`tmux new-window 'xdpyinfo; echo $? > status; tmux wait -S done' \; wait done
		cat status`), "0\n")
}

// startDisplay starts an X server, and makes it the machine's.
func (d desk) startDisplay(cookie string) (*rig.Process, int) {
	t := d.T
	// The server takes any cookie in its file, whatever display that names.
	d.Shell("touch .Xauthority; xauth add :0 . " + cookie)
	server := rig.Start(t, d.Command(rig.Require(t, "Xvfb"), "-displayfd", "1", "-auth", ".Xauthority", "-nolisten", "tcp", "-noreset"))
	var number int
	rig.Eventually(t, "the display", func() bool {
		for line := range strings.Lines(server.Output()) {
			if _, err := fmt.Sscanf(line, "%d\n", &number); err == nil {
				return true
			}
		}
		return false
	})
	d.Env = append(d.Env, fmt.Sprint("DISPLAY=:", number))
	d.Shell("xauth add $DISPLAY . " + cookie)

	return server, number
}

func testWayland(t *testing.T, d desk) {
	runtime := rig.TempDir(t)
	d.Env = append(d.Env, "XDG_RUNTIME_DIR="+runtime, "WAYLAND_DISPLAY=wayland-7")
	weston := rig.Start(t, d.Command(rig.Require(t, "weston"),
		"--backend=headless-backend.so", "--shell=kiosk-shell.so", "--socket=wayland-7", "--no-config"))
	rig.Eventually(t, "the compositor", func() bool {
		conn, err := net.Dial("unix", runtime+"/wayland-7")
		return err == nil && conn.Close() == nil || weston.Exited()
	})

	d.Try("enter", "dev", "--", "wayland-info").Expect(0, "wl_compositor", "xdg_wm_base")
	if status := d.Try("enter", "dev", "--without", "wayland", "--env", "WAYLAND_DISPLAY", "--", "wayland-info").Status; status == 0 {
		t.Fatal("the display was reached although it is turned off")
	}
}

// editorRecipe is that of docs/using/enter.md.
const editorRecipe = `Host dev.karapace
  IdentityFile ~/.ssh/karapace
  ProxyCommand karapacectl enter dev -- /usr/sbin/sshd -i -f /dev/.karapace/sshd_config -h ~/.ssh/karapace -o AuthorizedKeysFile=.ssh/karapace.pub
`

func testEditor(t *testing.T, d desk) {
	rig.Require(t, "ssh")
	// ssh takes ~ from the passwd file, where the tests' user has no home.
	config := strings.ReplaceAll(editorRecipe, "~", d.Home) + "  UserKnownHostsFile " + d.Path(".ssh/known_hosts") + "\n"
	rig.WriteFiles(t, d.Home, map[string]string{".ssh/config": config})
	d.Shell("ssh-keygen -q -t ed25519 -N '' -f .ssh/karapace")
	d.Env = append(d.Env, "SHELL=/bin/bash")
	const options = " -F .ssh/config -o BatchMode=yes -o StrictHostKeyChecking=accept-new "

	rig.Equal(t, d.Shell("ssh"+options+`dev.karapace 'echo $KARAPACE_ENV $PWD; sudo id -u; ls /srv'`), "dev "+d.Home+"\n0\npackages\n")
	rig.Equal(t, d.Shell("ssh -tt"+options+"dev.karapace 'tty | cut -c -9' </dev/null"), "/dev/pts/\r\n")
	d.Shell("echo 'get /srv/packages/Packages fetched' | sftp -b -" + options + "dev.karapace; test -s fetched")

	// An editor leaves a server inside, and talks to it through the connection.
	d.Shell("ssh" + options + "dev.karapace '" + service("redis-server --port 0 --unixsocket /dev/shm/editor") + "'")
	rig.Start(t, d.Command("sh", "-c", "exec ssh -N -L $PWD/forwarded:/dev/shm/editor"+options+"dev.karapace"))
	rig.Eventually(t, "an answer through ssh", func() bool {
		return rig.Run(t, d.enterCommand("redis-cli -s forwarded ping")).Stdout == "PONG\n"
	})
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

func testApt(t *testing.T, d desk) {
	const update = "apt-get update --error-on=any"
	d.enter("sudo "+update+"; sudo apt-get install -y sudo; sudo su - -c '"+update+"'", "--no-network")
	// The tree has the real sudo now, which run uses and enter does not.
	rig.Equal(t, d.enter("/usr/bin/sudo id -u"), "0\n")
	d.run("sudo "+update+"; su - -c '"+update+"'", "--no-network")

	d.Ctl("restore", "dev", "base")
	d.withoutRange()
	d.enter("sudo "+update+"; sudo apt-get install -y hello", "--no-network")
	d.run("su - -c '"+update+"'", "--no-network")
	rig.Equal(t, d.run("hello", "--user", "nobody"), "Hello, world!\n")
}

func testRedis(t *testing.T, d desk) {
	const start = `service redis-server start >&2; timeout 60 sh -c "until redis-cli ping; do sleep 0.05; done" >&2; `

	// The tree came with Redis, and an import keeps no owners.
	rig.Equal(t, d.run(start+"redis-cli set k u", "--no-network", "--one-user"), "OK\n")
	d.run("chown -R redis: /etc/redis /var/lib/redis /var/log/redis")

	rig.Equal(t, d.run(start+"redis-cli getset k v", "--no-network"), "u\n")
	rig.Equal(t, d.state(), dbusapi.Built)

	rig.Equal(t, d.enter("sudo sh -ec '"+start+"'; redis-cli get k", "--no-network"), "v\n")
	d.enter("redis-cli set k w; sudo service redis-server restart", "--no-network")
	d.Ctl("stop", "dev")
	rig.Equal(t, d.run(start+"redis-cli get k", "--no-network"), "w\n")
}

func testPostgreSQL(t *testing.T, d desk) {
	// Each command has a loopback of its own, so only the pid file can stop a second server.
	const start = "pg_ctlcluster 15 main start; "
	query := func(d desk, before, sql string) string {
		d.T.Helper()
		return d.enter(fmt.Sprintf("sudo sh -ec '%s true' >&2; cd /; sudo -u postgres psql -qAtc '%s'", before, sql), "--no-network")
	}

	d.enter("sudo apt-get update; sudo DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends postgresql", "--no-network")
	query(d, start, "create table t (n int); insert into t values (1)")
	d.Try("run", "dev", "--no-network", "--", "pg_ctlcluster", "15", "main", "start").Expect(2, "already running")
	d.Try("run", "dev", "--no-network", "--user", "postgres", "--",
		"/usr/lib/postgresql/15/bin/postgres", "-D", "/etc/postgresql/15/main").Expect(1, `"postmaster.pid" already exists`)
	d.Try("inspect", "dev").Expect(0, "postgres (enter): /usr/lib/postgresql/15/bin/postgres")
	d.Try("diff", "dev").Expect(0, "A /var/lib/postgresql/15/main/PG_VERSION\n")

	query(d, "", "insert into t values (2)")
	d.killSession()
	d.awaitBuilt()
	d.requireOwnStore()
	rig.Equal(t, query(d, start, "select sum(n) from t"), "3\n")
	rig.Equal(t, rig.JSON[dbusapi.StopResult](d.Machine, "stop", "dev", "--timeout", "1m").Killed, 0)

	// TestOwnersLastThroughCommitRestorePushAndPull does the rest with a small tree.
	if os.Getenv("KARAPACE_TEST_SESSIONS") == "" {
		t.Log("`make test-sessions` goes on to commit, restore, push and pull the cluster")
		return
	}

	snapshot := d.Commit("--as", "database")
	query(d, start, "drop table t")
	d.Ctl("stop", "dev")
	d.Ctl("restore", "dev", snapshot)
	rig.Equal(t, query(d, start, "select sum(n) from t"), "3\n")

	// A plain server, since any other remote would have the whole tree compressed first.
	server := httptest.NewServer(rig.PlainServer(rig.TempDir(t)))
	defer server.Close()
	reader, remote := newEmptyDesk(t), server.URL
	d.Ctl("push", "database", "--remote", remote)
	reader.Ctl("pull", "database", "--name", "dev", "--remote", remote)
	rig.Equal(t, query(reader, start, "select sum(n) from t"), "3\n")
	reader.killSession()
	reader.awaitBuilt()
	reader.Ctl("rm", "--force", "dev")
	reader.Ctl("gc")
	reader.requireOwnStore()
}

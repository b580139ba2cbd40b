package sessions_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestEverySpellingOfASharedPathWorks(t *testing.T) {
	t.Parallel()
	rig.Require(t, "git")
	d := newDesk(t)
	// The home is reached through a link, as where /home leads to /var/home, and ~/work lies on another disk.
	linked, disk := rig.TempDir(t)+"/home", rig.TempDir(t)
	rig.Check(t, os.Symlink(d.Home, linked))
	d.Env = append(d.Env, "HOME="+linked, "XDG_DATA_HOME="+d.Path(".local/share"))
	d.Shell(fmt.Sprintf(`ln -s %s work; git config --global user.name T; git config --global user.email t@example.org
		for main in main work/main; do git init -q $main; git -C $main commit -qm $main --allow-empty; done
		git -C main worktree add -q ../branch; git -C work/main worktree add -q ../branch; mkdir work/branch/sub
		mkdir work/forged; echo "gitdir: $PWD/work/main/.git/worktrees/branch" > work/forged/.git`, disk))

	for folder, message := range map[string]string{linked + "/branch": "main", d.Home + "/branch": "main",
		linked + "/work/branch/sub": "work/main", disk + "/branch": "work/main"} {
		script := "echo $PWD; git log --format=%s; find ~/ " + d.Home + " -name daemon.sock"
		rig.Equal(t, d.in(folder, d.enterCommand(script, hostTools()...)).Expect(0).Stdout, folder+"\n"+message+"\n")
	}
	d.in(disk+"/forged", d.enterCommand("test ! -e "+disk+"/main")).Expect(0)
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

func TestLinkAtTheHostsRootWorksInside(t *testing.T) {
	t.Parallel()
	rig.Require(t, "bwrap")
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{"note": "mine\n"})

	// As on Silverblue, where HOME is the real path and /home leads there too.
	const script = `bwrap $(for top in /*; do [ ! -e $top ] || echo --dev-bind $top $top; done) --symlink $(dirname ~) /homes \
		karapacectl enter dev -- sh -ec 'cd /homes/$(basename ~); cat note; ls -A .local/share/karapace'`
	rig.Equal(t, d.Shell(script), "mine\n")
}

func TestCommandInheritsWhatItWouldOnTheHost(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Shell(`mkdir bin; printf '#!/bin/sh\necho mine' > bin/tool; chmod +x bin/tool; echo three > input`)

	const probe = `umask; ulimit -Sn; ulimit -Sc; cut -d' ' -f19 /proc/self/stat; id -u; id -g; hostname; pwd; nproc
		tool; cat <&3 "$1" -; grep SigBlk /proc/self/status; kill -HUP $$; echo four >&4`
	const caller = `umask 027; ulimit -Sn 999 -Sc 7; trap '' HUP; PATH=$PATH:~/bin
		nice -n 3 "$@" busybox sh -ec "$0" sh <(echo substituted) 3<input 4>&1`
	host := rig.Run(t, d.Command("bash", "-ec", caller, probe)).Expect(0, "mine", "substituted", "three", "four")
	inside := rig.Run(t, d.Command("bash", "-ec", caller, probe, "karapacectl", "enter", "dev", "--"))
	rig.Equal(t, inside.Stdout+inside.Stderr, host.Stdout)

	// A folder would be a way out, and `run` gives nothing that was not named.
	d.Shell("karapacectl enter dev -- test ! -e /dev/fd/5 5</; karapacectl run dev -- test ! -e /dev/fd/5 5<input")
}

func TestTerminalIsKnownInside(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Shell(`echo 'rare|a rare terminal,cols#77,' | tic -o terminfo -`)
	d.Env = append(d.Env, "TERM=rare", "TERMINFO="+d.Path("terminfo"))
	rig.Equal(t, d.enter("tput cols", hostTools("--without", "home")...), "77\n")
}

func TestLauncherCommandRunsTheRealProgramInside(t *testing.T) {
	rig.PlainStores(t)
	t.Parallel()
	d := newDesk(t)
	d.run(`printf '#!/bin/sh\necho real "$@"' > /bin/cargo; chmod +x /bin/cargo`)
	// The last release's launcher is renewed when today's daemon starts.
	d.Daemon.Stop(syscall.SIGTERM)
	d.Programs = rig.Release2.Programs(t)
	d.StartDaemon()
	d.Ctl("launcher", "add", "dev", "cargo")
	d.Daemon.Stop(syscall.SIGTERM)
	d.Programs = ""
	d.StartDaemon()
	rig.Equal(t, d.enter("PATH=~/.local/bin:$PATH; cargo 'a  b'"), "real a  b\n")

	d.Ctl("launcher", "add", "dev", "cargo")
	rig.Equal(t, d.Shell(".local/bin/cargo 'a  b'"), "real a  b\n")
	rig.Equal(t, d.enter("PATH=~/.local/bin:$PATH; cargo 'a  b'"), "real a  b\n")
	rig.Run(t, d.enterCommand("rm /bin/cargo; PATH=~/.local/bin:$PATH; cargo")).Expect(127, "cargo: command not found")
}

func TestGTKSettingsStick(t *testing.T) {
	t.Parallel()
	rig.Require(t, "gsettings")
	rig.Require(t, "dconf")
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{
		"schemas/a.gschema.xml": `<schemalist><schema id="org.example" path="/org/example/">
			<key name="size" type="i"><default>1</default></key><key name="theme" type="s"><default>''</default></key>
			</schema></schemalist>`,
		"host/settings": "[org/example]\ntheme='dark'\n", ".config/dconf/other": "",
	})
	d.Shell("glib-compile-schemas schemas; dconf compile .config/dconf/user host")

	const gsettings = "gsettings --schemadir ~/schemas "
	d.enter(gsettings+"set org.example size 2", hostTools()...)
	const show = gsettings + "get org.example size;" + gsettings + "get org.example theme"
	rig.Equal(t, d.enter(show, hostTools()...), "2\n'dark'\n")
}

func TestSudoIsOursBehindALink(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.run(`mkdir -p /usr/bin; printf '#!/bin/sh\necho theirs' > /usr/bin/sudo.ws
		chmod +x /usr/bin/*; ln -s sudo.ws /usr/bin/sudo`)
	rig.Equal(t, d.enter("/usr/bin/sudo id -u; sudo readlink /usr/bin/sudo"), "0\nsudo.ws\n")
}

func TestPing(t *testing.T) {
	t.Parallel()
	rig.Require(t, "ping")
	d := newDesk(t)
	// The first has a capability, as its package gives it, and the second has none.
	d.run("cp /usr/bin/ping /ping; setcap cap_net_raw+ep /ping; /ping -V; /ping -c1 127.0.0.1",
		hostTools("--no-network")...)
	d.enter("/usr/bin/ping -c1 127.0.0.1; sudo ping -c1 127.0.0.1", hostTools("--no-network")...)
}

func testAccounts(t *testing.T, d desk) {
	d.Env = append(d.Env, "SHELL=/bin/bash")
	const useName = `sudo sh -c 'mkdir /dev/shm/d; chown daemon: /dev/shm/d; chown $SUDO_USER: /dev/shm/d
		getent passwd $SUDO_USER | cut -d: -f6'; stat -c %u /dev/shm/d`
	rig.Equal(t, d.enter(useName), fmt.Sprintln(d.Home)+fmt.Sprintln(os.Getuid()))

	rig.Equal(t, d.enter(`sudo sh -c 'sudo -u $SUDO_USER sh -c "touch ~/back; id -u"'`), fmt.Sprintln(os.Getuid()))

	// The account is no change, not even while it is lent.
	d.start("enter", "dev", "--", "sudo", "sh", "-c", "echo ready; exec sleep 1000")
	rig.Equal(t, d.Ctl("diff", "dev"), "")
	d.killSession()
	d.awaitBuilt()
	rig.Equal(t, d.Inspect("dev").HasChanges, false)

	d.enter("sudo groupadd tools; sudo useradd other; sudo usermod -aG tools $USER")
	rig.Equal(t, strings.Contains(d.enter("id -nG"), " tools"), true)
	rig.Equal(t, d.run("grep -l "+d.Home+" /etc/passwd* || true"), "")

	rig.Equal(t, d.enter("chsh -s /bin/dash; getent passwd $USER | cut -d: -f7"), "/bin/dash\n")
	rig.Equal(t, d.enter("sudo true; echo $SHELL"), "/bin/dash\n")
	d.enter("sudo chsh -s /bin/sh $USER")
	rig.Equal(t, d.enter("echo $SHELL"), "/bin/sh\n")
}

func TestCtrlCEndsALoop(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.Env = append(d.Env, "PS1=prompt> ", "TERM=dumb")
	terminal := rig.StartTerminal(t, d.Command("bash", "--norc"))

	terminal.Press("for n in 1000 0; do karapacectl enter dev -- sh -c 'echo up$0; exec sleep $0' $n; done\n", "up1000")
	rig.Equal(t, strings.Contains(terminal.Press("\x03", "prompt> "), "up0"), false)
	terminal.Press("echo status $?\n", "status 130")
	rig.Equal(t, d.state(), dbusapi.Built)
}

func TestEnterJoinsASessionOfTheLastRelease(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	listen(t, d.Path("agent"))
	d.Env = append(d.Env, "SSH_AUTH_SOCK="+d.Path("agent"))
	old := rig.Release2.Programs(t) + "/karapacectl"
	const use = "test -S $SSH_AUTH_SOCK; sudo true; "

	rig.Run(t, d.Command(old, "enter", "dev", "--", "sh", "-c", service("sleep 1000"))).Expect(0)
	rig.Run(t, d.enterCommand(use+"host-exec true", "--with", "host")).Expect(125, "karapacectl stop")

	d.Ctl("stop", "dev")
	d.enter(service("sleep 1000"))
	rig.Run(t, d.Command(old, "enter", "dev", "--", "sh", "-ec", use)).Expect(0)
}

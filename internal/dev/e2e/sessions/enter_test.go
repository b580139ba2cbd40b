package sessions_test

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestEnterIsYouAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	for _, users := range []string{"several users", "one user"} {
		t.Run(users, func(t *testing.T) {
			t.Parallel()
			d := newDesk(t)
			if users == "one user" {
				d.withoutRange()
			}
			d.Env = append(d.Env, "https_proxy=http://proxy.example", "SECRET=s")
			rig.WriteFiles(t, d.Home, map[string]string{"note": "mine\n"})

			name := strings.TrimSpace(rig.Run(t, d.Command("id", "-un")).Stdout)
			want := fmt.Sprintf("%s %d %s %[3]s http://proxy.example\nmine\n", name, os.Getuid(), d.Home)
			rig.Equal(t, d.enter(`echo $(id -un) $(id -u) $HOME $PWD $https_proxy $SECRET; cat ~/note`), want)
			rig.Equal(t, d.enter(`sudo id -u; sudo -u db id -un; sudo touch by-root`), "0\ndb\n")
			rig.Equal(t, d.enter(`ls -A .local/share/karapace; find . -type s`), "")
			d.Try("enter", "dev", "--", "sudo", "sh", "-c", "exit 42").Expect(42)
			d.requireOwnStore()
			rig.Equal(t, d.Inspect("dev").HasChanges, false)

			// Nor while it runs.
			d.enter("sudo touch /work; " + service("sleep 1000"))
			rig.Equal(t, d.Ctl("diff", "dev"), "A /work\n")
			d.Commit("--as", "next")
			rig.Equal(t, d.Sh("next", "cat /etc/passwd"), d.run("cat /etc/passwd"))
			d.Ctl("export", "next", "out")
			rig.Check(t, os.Remove(d.Path("out/work")))
			rig.SameTree(t, d.Path("tree"), d.Path("out"))
		})
	}
}

func TestAccountsCanChangeUnderSudo(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	// As useradd does, it replaces the file.
	const addUser = `sudo sed -i '$a web:x:80:80::/:/bin/sh' /etc/passwd`
	rig.Equal(t, d.enter(addUser+"; id -u web; id -u $USER"), fmt.Sprintf("80\n%d\n", os.Getuid()))
	rig.Equal(t, d.run("cut -d: -f1 /etc/passwd"), "root\ndb\nweb\n")
}

func TestSudoCannotGiveTheHostsFilesAway(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.enter("touch mine; sudo chown db mine; sudo mkdir /work; sudo chown $USER /work; touch /work/file")
	rig.Equal(t, d.Shell("stat -c %u mine"), fmt.Sprintln(os.Getuid()))
}

func TestNoSpellingOfAPathGivesTheHostsFilesAway(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	long := strings.Repeat("long", 60) + "/" + strings.Repeat("name", 60)
	rig.WriteFiles(t, d.Home, map[string]string{"a": "", "b": "", "c": "", "d": "", "e": "", long: ""})
	d.enter(`sudo sh -ec 'chown db $PWD/a; ln -s $PWD/b /link; chown db /link; ln -s $PWD /folder; chown db /folder/c
		chown db ` + long + `; cd /etc; chown db ..$OLDPWD/d ../folder/e; chown -h db /link'`)
	rig.Equal(t, d.Shell(fmt.Sprintf("find a b c d e long* ! -uid %d", os.Getuid())), "")

	// The same spellings reach the environment's own.
	own := `sudo sh -ec 'mkdir -p /own/` + long + `; cd /own; touch a b c; ln -s /own/b /to-b; ln -s /own /to-own
		chown db /own/a /to-b /to-own/c ` + long + `; find . -user db | wc -l'`
	rig.Equal(t, d.enter(own), "4\n")
}

func listen(t *testing.T, path string) {
	t.Helper()
	listener, err := net.Listen("unix", path)
	rig.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
}

func TestEachPartCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{"note": "", "run/pulse/pid": "", ".gnupg/options": ""})
	for _, socket := range []string{"agent", "run/pulse/native", "run/pipewire-0", "run/wayland-0", ".gnupg/S.gpg-agent"} {
		listen(t, d.Path(socket))
	}
	d.Env = append(d.Env, "SSH_AUTH_SOCK="+d.Path("agent"), "XDG_RUNTIME_DIR="+d.Path("run"), "DISPLAY=:5432",
		"http_proxy=http://proxy.example", "TZ=XYZ-3", "LC_TIME=C", "EDITOR=ed")

	checks := [][2]string{
		{"home", "test -e ~/note"},
		{"ssh-agent", `test -S "$SSH_AUTH_SOCK" || test -S ~/agent`},
		{"gpg-agent", "test -S $XDG_RUNTIME_DIR/gnupg/S.gpg-agent || test -S ~/.gnupg/S.gpg-agent"},
		{"x11", `test -S "/tmp/.X11-unix/X${DISPLAY#:}"`},
		{"wayland", `test -S "$XDG_RUNTIME_DIR/$WAYLAND_DISPLAY"`},
		{"sound", "test -S $XDG_RUNTIME_DIR/pulse/native && test -S $XDG_RUNTIME_DIR/pipewire-0"},
		{"proxy", `test -n "$http_proxy"`},
		{"locale", `test -n "$LC_TIME"`},
		{"timezone", `test "$(date +%Z)" = XYZ`},
		{"shell", `test -n "$EDITOR"`},
		{"prompt", `test -n "$PROMPT_COMMAND"`},
		{"sudo", "sudo true 2>/dev/null"},
		{"open", `test -x "$BROWSER"`},
	}
	var missing string
	for _, check := range checks {
		missing += fmt.Sprintf("%s || echo %s\n", check[1], check[0])
	}

	rig.Equal(t, d.enter(missing), "")
	for _, check := range checks {
		rig.Equal(t, d.enter(missing, "--without", check[0]), check[0]+"\n")
	}
	rig.Equal(t, d.enter("wc -l < /proc/net/route", "--without", "gpu,network"), "1\n")
	d.Try("enter", "dev", "--without", "dispaly").Expect(2, `no part "dispaly"`, "display")

	d.enter("true", "--without", "agents", "--remember")
	rig.Equal(t, d.enter(missing), "ssh-agent\ngpg-agent\n")
	rig.Equal(t, d.enter(missing, "--with", "gpg-agent"), "ssh-agent\n")
	d.Shell("echo new > tree/etc/motd; karapacectl import tree dev")
	rig.Equal(t, d.enter(missing), "ssh-agent\ngpg-agent\n")
}

func TestHomeOfItsOwn(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{"note": ""})
	rig.Equal(t, d.enter("echo ~; touch ~/made; ls "+d.Home, "--home", "own", "--remember"), d.Path("own")+"\nown\n")
	rig.Equal(t, d.enter("ls ~"), "made\n")
	rig.Equal(t, d.Shell("ls own"), "made\n")
	d.enter("test -e ~/note", "--with", "home")
	rig.Equal(t, d.Ctl("diff", "dev"), "")
}

func TestFirstEntrySaysWhatAForeignEnvironmentReaches(t *testing.T) {
	t.Parallel()
	author, reader, remote := newDesk(t), newEmptyDesk(t), rig.TempDir(t)
	author.Ctl("push", "dev", "--remote", remote)
	rig.Equal(t, author.Try("enter", "dev", "--", "true").Expect(0).Stderr, "")

	reader.Ctl("pull", "dev", "--remote", remote)
	reader.Try("enter", "dev", "--", "true").Expect(0, "dev came from", remote, "your home folder", "the network", "--without")
	rig.Equal(t, reader.Try("enter", "dev", "--", "true").Expect(0).Stderr, "")

	listen(t, reader.Path("agent"))
	reader.Env = append(reader.Env, "SSH_AUTH_SOCK="+reader.Path("agent"))
	reader.Try("enter", "dev", "--", "true").Expect(0, "your SSH agent")
}

func TestFrozenEnvironmentCanBeEntered(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.run("chown db /data/a")
	d.Ctl("freeze", "dev")
	d.Try("enter", "dev", "--", "sh", "-ec", "stat -c %U /data/a; touch ~/made /tmp/made; sudo touch /new").
		Expect(1, "db\n", "/new: Read-only")
}

func TestGPUAndSoundDevicesAreShared(t *testing.T) {
	t.Parallel()
	rig.Require(t, "bwrap")
	d := newDesk(t)
	// A test machine has neither, so the client gets a /dev in which /dev/zero has their names.
	const withDevices = "bwrap --bind / / --dev /dev --dev-bind /dev/zero /dev/dri/renderD128 --dev-bind /dev/zero /dev/snd/timer "
	const list = ` -- sh -c 'for d in /dev/dri/renderD128 /dev/snd/timer; do if test -c $d && true <>$d; then echo $d; fi; done'`

	rig.Equal(t, d.Shell(withDevices+"karapacectl enter dev"+list), "/dev/dri/renderD128\n/dev/snd/timer\n")
	rig.Equal(t, d.Shell(withDevices+"karapacectl enter dev --without gpu"+list), "/dev/snd/timer\n")
	rig.Equal(t, d.Shell(withDevices+"karapacectl run dev"+list), "")
}

func TestPromptOfOtherShells(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{
		".zshrc": "PS1='mine> '\n", ".config/fish/config.fish": "function fish_prompt; echo -n 'mine> '; end\n",
		// Without this folder, fish starts a program in the background to fill it.
		".local/share/fish/generated_completions/none": "",
	})

	for _, shell := range []string{"zsh", "fish"} {
		// The environment borrows the host's.
		command := d.Command("karapacectl", hostTools("enter", "dev")...)
		command.Env = append(command.Env, "SHELL="+rig.Require(t, shell), "TERM=dumb")
		terminal := rig.StartTerminal(t, command)
		terminal.Press("", "(dev) mine> ")
		terminal.Press("echo is$SHELL\n", "/"+shell)
	}
}

package desktop

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestWatchFollowsJobsThatAreRunningAndNew(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	early := slowPull(t, m.Client(), 5*crawl)
	lines, text := rig.Start(t, m.Command("karapacectl", "watch", "--json")), rig.Start(t, m.Command("karapacectl", "watch"))
	awaitOutput(t, lines, `"progress"`)
	awaitOutput(t, text, "%)")
	m.Ctl("cancel", string(early.ID))
	pulled := rig.JSON[dbusapi.TransferResult](m, "pull", "dev")
	awaitOutput(t, lines, `"succeeded"`)
	awaitOutput(t, text, "pull dev: succeeded: pulled dev")
	if status := lines.Stop(syscall.SIGINT); status != 130 {
		t.Errorf("status %d after Ctrl-C", status)
	}
	var story []string
	for line := range strings.Lines(lines.Output()) {
		var event struct {
			Event, Subject, State string
			Result                dbusapi.TransferResult
		}
		rig.Check(t, json.Unmarshal([]byte(line), &event))
		if event.Event != "progress" {
			story = append(story, strings.TrimSpace(strings.Join([]string{event.Event, event.Subject, event.State, string(event.Result.EnvID)}, " ")))
		}
	}
	rig.SameLines(t, []string{"new dev running", "finished dev cancelled", "new dev running", "environments_changed", "finished dev succeeded " + string(pulled.EnvID)}, slices.Compact(story))
	m.Daemon.Stop(syscall.SIGKILL)
	if text.Wait() != 1 || !strings.Contains(text.Output(), "karapaced has stopped") {
		t.Errorf("after the daemon's end: %s", text.Output())
	}
}

func TestDfForetellsWhatGCFrees(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	for seed := range uint64(2) {
		rig.WriteFiles(t, m.Path("tree"), map[string]string{"data": string(rig.Noise(seed, 1<<20))})
		m.Ctl("import", "tree", "dev")
	}
	type space struct {
		Total       uint64 `json:"total_bytes"`
		Reclaimable uint64 `json:"reclaimable_bytes"`
	}
	before := rig.JSON[space](m, "df")
	m.Try("df").Expect(0, "keeps", "removes", "gc would free")
	freed := rig.JSON[dbusapi.GCResult](m, "gc").FreedBytes
	if after := rig.JSON[space](m, "df"); freed < 1<<20 || before.Reclaimable != freed || after.Reclaimable != 0 || after.Total>>20 != 1 || before.Total>>20 != 2 {
		t.Errorf("df said %+v, gc freed %d, and df says %+v", before, freed, after)
	}
}

func TestDoctorSaysHowToMendEachFault(t *testing.T) {
	t.Parallel()
	expect := func(m *rig.Machine, status int, check, verdict, remedy string) {
		t.Helper()
		var findings []struct{ Check, Status, Detail, Remedy string }
		rig.Check(t, json.Unmarshal([]byte(m.Try("doctor", "--json").Expect(status).Stdout), &findings))
		for _, f := range findings {
			if f.Check == check && f.Status == verdict && strings.Contains(f.Remedy, remedy) {
				return
			}
		}
		t.Errorf("no %s for %s with %q in %+v", verdict, check, remedy, findings)
	}
	bare := rig.NewBareMachine(t)
	expect(bare, 0, "bus", "warn", "dbus-user-session")
	bare.Env = append(bare.Env, "DBUS_SESSION_BUS_ADDRESS=unix:path="+bare.Path("absent"))
	expect(bare, 1, "bus", "fail", "start dbus")

	m := rig.NewMachine(t)
	publish(t, m)
	m.Ctl("pull", "dev")
	expect(m, 0, "activation", "warn", "make install-user")
	expect(m, 0, "timer", "warn", "gc --older-than 7d")
	expect(m, 0, "remote usb", "ok", "")
	m.Ctl("remote", "add", "nas", "/absent/nas")
	expect(m, 1, "remote nas", "fail", "remote remove nas")
	m.Shell("truncate -s 0 .local/share/karapace/store/layers/*")
	expect(m, 1, "store", "fail", "verify --repair")
	m.Shell("echo 'url =' >.config/karapace/remotes.toml")
	expect(m, 1, "remotes", "fail", "correct")

	future := activating(t, "300ms")
	rig.WriteFiles(t, future.Store, map[string]string{"store/version": `{"format_version": 99}`})
	expect(future, 1, "activation", "fail", "journalctl")
	future.Try("doctor").Expect(1, "fail  daemon", "99", "to mend")
}

func TestDoctorSeesAFullDisk(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	rig.Run(t, m.Command(rig.Require(t, "bwrap"), "--dev-bind", "/", "/", "--size", "5000000", "--tmpfs", m.Home, "karapacectl", "doctor")).
		Expect(1, "fail  space", "karapacectl gc")
}

// zshCompletions presses Tab in an interactive zsh, and prints the line that results.
const zshCompletions = `zmodload zsh/zpty
print -r -- 'autoload -U compinit; compinit -u; source <(karapacectl completion zsh)
tell() { print -r -- "$BUFFER" >found; exit }; zle -N tell; bindkey "^T" tell; PS1=READY' >.zshrc
zpty shell zsh -d -i
zpty -r shell prompt '*READY*'
zpty -w -n shell "$1"$'\t\C-t'
zpty -r shell >/dev/null
cat found; rm found`

func TestShellsCompleteCommandsFlagsAndNames(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	publish(t, m)
	m.Ctl("pull", "dev", "--name", "devbox")
	m.Env = append(m.Env, "TERM=xterm")
	for shell, script := range map[string][]string{
		"bash": {`source <(karapacectl completion bash); COMP_LINE=$1 COMP_POINT=${#1}; _karapacectl karapacectl "${1##*[ =]}"; echo "${COMPREPLY[@]}"`, "bash"},
		"fish": {`karapacectl completion fish | source; complete -C $argv[1]`},
		"zsh":  {zshCompletions, "zsh"},
	} {
		t.Run(shell, func(t *testing.T) {
			rig.Require(t, shell)
			for line, want := range map[string]string{
				"insp": "inspect", "remote unta": "untag", "pull --no-un": "--no-unpack", "inspect ": "devbox",
				"push --tag x --json d": "devbox", "pull dev --remote us": "usb", "pull --remote=us": "usb",
			} {
				out := rig.Run(t, m.Command(shell, slices.Concat([]string{"-c"}, script, []string{"karapacectl " + line})...)).Expect(0).Stdout
				if !strings.Contains(out, want) || strings.Contains(out, "verify") {
					t.Errorf("%q gave %q", line, out)
				}
			}
		})
	}
	m.Try("completion", "csh").Expect(2, "bash, zsh or fish")
	if out := m.Ctl("__complete", "import", ""); out != ":files\n" {
		t.Errorf("a source gave %q", out)
	}
	m.Shell("karapacectl __complete --store half-typ inspect ''; test ! -e half-typ")
}

func TestTheManualsListenersWork(t *testing.T) {
	t.Parallel()
	for language, interpreter := range map[string][]string{"js": {"gjs", "-m"}, "python": {"/usr/bin/python3", "-u"}} {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			rig.Require(t, interpreter[0])
			m := activating(t, "100ms")
			if language == "python" && m.Command(interpreter[0], "-c", "import gi").Run() != nil {
				rig.Unavailable(t, "python3-gi is not installed")
			}
			code := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(manual)
			rig.WriteFiles(t, m.Home, map[string]string{"listener": code[1]})
			publish(t, m)
			listener := rig.Start(t, m.Command(interpreter[0], interpreter[1], "listener"))
			awaitOutput(t, listener, "environments: 0")
			// It must go on to hear the next daemon.
			conn := connect(t, m)
			rig.Eventually(t, "the idle exit", func() bool { return owner(conn, dbusapi.BusName) == "" })
			m.Ctl("pull", "dev", "--limit-rate", "2M")
			for _, text := range []string{"started: pull dev", "%", "done: pulled dev", "environments: 1"} {
				awaitOutput(t, listener, text)
			}
			m.Try("pull", "absent").Expect(1)
			awaitOutput(t, listener, "failed: ")
		})
	}
}

package sessions_test

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
)

// onListeningThread takes work for a thread that has a seccomp listener, as every
// process has under WSL2's mirrored networking. It is nil unless the tests began as root.
var onListeningThread chan func()

// startListeningThread comes before root is dropped. Anyone else must set no_new_privs first, and lose newuidmap.
func startListeningThread() {
	ready := make(chan chan func())
	go func() {
		runtime.LockOSThread()
		allow := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}}
		if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
			unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&allow))); errno != 0 {
			close(ready)
			return
		}

		work := make(chan func())
		for ready <- work; ; {
			(<-work)()
		}
	}()
	onListeningThread = <-ready
}

func TestHostIsProtectedBesideAnotherSeccompListener(t *testing.T) {
	t.Parallel()
	if onListeningThread == nil {
		rig.Unavailable(t, "a seccomp listener takes root")
	}
	d := newDesk(t)
	d.Env = append(d.Env, "PS1=$ ", "TERM=dumb")
	started := make(chan *rig.Terminal)
	onListeningThread <- func() { started <- rig.StartTerminal(t, d.Command("bash", "--norc")) }
	terminal := <-started

	for _, door := range []string{"run dev --", "enter dev -- sudo"} {
		terminal.Press(`sh -c "karapacectl `+door+` sh -c 'kill 0; sleep 9'; echo status \$?"`+"\n", "status 143")
		terminal.Press("karapacectl "+door+" sh -c 'mkdir -p made/a; chown -R db made'; "+
			"echo owner $(stat -c %u made/a)\n",
			fmt.Sprint("owner ", os.Getuid()))
	}
	terminal.Press("karapacectl run dev --no-cwd -- sh -c 'chown db /data/a; stat -c owner\\ %U /data/a'\n", "owner db")

	// Job control still works: the keys, Ctrl-Z, fg and Ctrl-C.
	terminal.Press("karapacectl run dev -- sh -c 'echo up$((1+1)); while read line; do echo got$line; done'\n", "up2")
	terminal.Press("1\n", "got1")
	terminal.Press("\x1a", "Stopped")
	terminal.Press("fg\n", "while read")
	terminal.Press("2\n", "got2")
	terminal.Press("\x03", "$ ")
	terminal.Press("karapacectl run dev -- sh -c 'echo up$((1+2)); exec sleep 1000'\n", "up3")
	terminal.Press("\x03", "$ ")
	terminal.Press("echo status $?\n", "status 130")

	terminal.Press("karapacectl doctor\n", "another program has the one seccomp listener")
	rig.Equal(t, strings.Contains(d.Try("doctor").Stdout, "seccomp"), false)
}

func TestStoreWithoutAttributesIsRefused(t *testing.T) {
	t.Parallel()
	m := rig.NewBareMachine(t)
	smallTree(t, m)

	const script = `mkdir ram; mount -t ramfs none ram; export KARAPACE_STORE=$PWD/ram; karapacectl import tree dev
		karapacectl run dev -- rm -r /data || echo run $?; karapacectl doctor | grep '^fail *sandbox.*user\.\*'`
	rig.Run(t, m.Command("unshare", "-Urm", "sh", "-ec", script)).Expect(0, "run 1", "move the store")
}

// It changes the tests' private /etc, so it runs before those that are parallel.
func TestRangesFromTheNameService(t *testing.T) {
	rig.RequirePrivateEtc(t)
	real := rig.Require(t, "getsubids")
	d := newDesk(t)
	replace := func(name string, change func(string) string) {
		before, err := os.ReadFile(name)
		rig.Check(t, err)
		write := func(text string) {
			rig.Check(t, os.WriteFile(name+".new", []byte(text), 0o644))
			rig.Check(t, os.Rename(name+".new", name))
		}
		write(change(string(before)))
		t.Cleanup(func() { write(string(before)) })
	}

	// With no module for sss the real programs read the files, where only they find a range under a second name.
	replace("/etc/nsswitch.conf", func(text string) string { return text + "subid: sss\n" })
	second := fmt.Sprintf("second:x:%d:%[1]d::/:\n", rig.Nobody)
	replace("/etc/passwd", func(text string) string { return text + second })
	for _, name := range []string{"/etc/subuid", "/etc/subgid"} {
		replace(name, func(text string) string { return strings.ReplaceAll(text, rig.RangeUser, "second") })
	}
	d.Shell(fmt.Sprintf(`mkdir bin; echo 'exec %s $([ $1 = -g ] && echo -g) second' | sed '1i#!/bin/sh' > bin/getsubids
		chmod +x bin/*`, real))
	d.Env = append(d.Env, "PATH="+d.Path("bin")+":"+os.Getenv("PATH"))

	rig.Equal(t, d.run("chown db /data/a; stat -c %U /data/a"), "db\n")
}

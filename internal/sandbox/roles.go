package sandbox

import (
	"os"
	"path"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/fusermount"
	"karapace.org/karapace/internal/sandbox/internal/keeper"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/sudo"
)

const (
	launcherRole = "karapace-launch"
	helperRole   = "karapace-helper"
)

// Any program that links this package is started again in these roles, before its
// main. That also keeps them on the first thread, whose namespaces /proc/self shows.
func init() {
	if play := porter.InRole(); play != nil {
		os.Exit(play())
	}
	if program := mountedAs(); program != nil {
		os.Exit(program())
	}

	for role, play := range map[string]func(channel.Channel){
		session.KeeperRole: keeper.Main, launcherRole: launcherMain, helperRole: helperMain,
	} {
		if conn, inRole := session.RoleChannel(role); inRole {
			play(conn)
			os.Exit(0)
		}
	}
}

// mountedAs returns the program that this one stands for in an environment, or nil.
// That goes by the name of its mount, since a link to it may have any other.
func mountedAs() func() int {
	executable, _ := os.Executable()
	switch path.Base(executable) {
	case "sudo":
		return func() int { return sudo.Main(os.Args[1:]) }
	case "chsh":
		return func() int { return sudo.ChangeShell(executable, os.Args[1:]) }
	case "fusermount", "fusermount3":
		return func() int { return fusermount.Main(os.Args[1:]) }
	case "xdg-open":
		return func() int { return porter.OpenMain(os.Args[1:]) }
	case porter.HostExec:
		return func() int { return porter.ExecMain(os.Args) }
	}

	// Where /usr/local/bin/sudo is a link, the mount has the name of its target.
	if len(os.Args) > 0 && path.Base(os.Args[0]) == "sudo" {
		return func() int { return sudo.Main(os.Args[1:]) }
	}

	return nil
}

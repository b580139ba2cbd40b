package sandbox

import (
	"os"
	"path"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/keeper"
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
	if len(os.Args) > 0 && path.Base(os.Args[0]) == "sudo" {
		os.Exit(sudo.Main(os.Args[1:]))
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
